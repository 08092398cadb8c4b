"""A plant with known failure and repair rates, against the report from its journal."""

import random
from dataclasses import replace

import pytest

from plc_supervisor.availability import summarise
from plc_supervisor.reliability.estimators import mtbf_bounds
from plc_supervisor.settings.load import load
from plc_supervisor.settings.resolved import Rates
from tests.simulation.world import Setup, World
from tests.support.cell import tank_config
from tests.support.journals import EPOCH, Story

MTBF_S, MTTR_S, LENGTH_S = 25.0, 6.0, 600.0
SETUP = Setup(scan=0.1, timeout=0.4, lease=0.4, output_cutoff=0.25, write_lifetime=0.8)


def run_plant(fence):
    """Returns the world, and each PLC's outages as pairs of times."""
    world, dice = World(replace(SETUP, fence=fence)), random.Random(1)
    outages = {plc.name: [] for plc in world.plcs}
    for name, spans in outages.items():
        at = 10.0
        while (at := at + dice.expovariate(1 / MTBF_S)) < LENGTH_S - 10 * MTTR_S:
            spans.append((at, at := at + dice.expovariate(1 / MTTR_S)))
            world.clock.at(spans[-1][0], world.do_power_off, name)
            world.clock.at(at, world.do_power_on, name)
    world.do_start("s1")
    world.do_wait(LENGTH_S * 1000)
    return world, outages


@pytest.mark.parametrize("fence", ["selector", "lease"])
@pytest.mark.slow
def test_the_report_matches_the_plant_and_the_prediction(tmp_path, fence):
    world, outages = run_plant(fence)
    story = Story("cell", []).boot(0).watch(0, LENGTH_S)
    for event in world.hosts["s1"].events:
        story.add(event.at, event.kind.value, event.plc, **event.details)
    rates = {f"plc:{name}": Rates(MTBF_S / 3600, MTTR_S / 3600) for name in outages}
    cell = load(tank_config(tmp_path, f"block+{fence}")).cells[0]
    cell = replace(cell, params=world.params, rates=rates, coverage=None)
    summary = summarise([story.write(tmp_path / "j")], cell, EPOCH, EPOCH + LENGTH_S)

    gaps = [takeover.gap for takeover in world.judge.takeovers if takeover.gap]
    down_s, predicted = summary["unplanned_down_s"], summary["predicted"]["unavailability"]
    print(f"down {down_s:.1f} s, plant {sum(gaps):.1f} s in {len(gaps)} gaps,", summary["coverage"])
    print(f"predicted {predicted * LENGTH_S:.1f} s; unknown {summary['unknown_s']:.1f} s")
    assert summary["unknown_s"] < 2
    assert down_s == pytest.approx(sum(gaps), abs=len(gaps) * 2 * SETUP.scan)
    assert summary["gaps"]["count"] == len(gaps)
    for plc in summary["plcs"]:
        spans = outages[plc["name"]]
        missed = sum(end - start < SETUP.timeout for start, end in spans)
        assert plc["failures"] == pytest.approx(len(spans), abs=missed + 1)
        assert plc["up"] == pytest.approx(1 - sum(b - a for a, b in spans) / LENGTH_S, abs=0.01)
        assert plc["mtbf_h"]["lower"] < MTBF_S / 3600 < plc["mtbf_h"]["upper"]
        assert plc["mttr_h"]["lower"] < MTTR_S / 3600 < plc["mttr_h"]["upper"]
    # Long outages make up the downtime. Their lengths are random too, which halves their weight.
    weight = sum(gap > 4 * SETUP.timeout for gap in gaps) // 2
    lower, upper = mtbf_bounds(sum(gaps), weight, 0.9)
    assert lower * weight < predicted * LENGTH_S < upper * weight
