"""Makes a scenario from a seed."""

import math
import random
from dataclasses import replace

from tests.simulation.scenario import format_setup
from tests.simulation.world import Setup

CELLS = [
    ("block", "lease", False), ("block", "lease", False), ("block", "lease", True),
    ("block", "lease", True), ("block", "selector", False), ("block", "selector", False),
    ("block", "manual", False), ("direct", "selector", False), ("direct", "selector", False),
    ("direct", "manual", False),
]  # fmt: skip


def scenario(seed):
    r = random.Random(seed)
    mode, fence, wires = r.choice(CELLS)
    calm = r.random() < 0.06
    setup = Setup(
        mode, fence, r.choice([2, 2, 3]), wires, watch=r.random() < 0.1, noise=seed,
        bursts=seed % 3 > 0, lease=r.choice([0.04, 0.07]) if not calm else 0.07,
        latency=0.0004 if calm else r.choice([0.0002, 0.0004, 0.001]),
        jitter=0.0 if calm else r.choice([0.0, 0.05]),
        clock_drift=r.choice([0.001, 0.05]),
        output_cutoff=r.choice([0.02, 0.05]),
        travel=r.choice([0.0, 0.015]) if fence == "selector" else 0.0,
    )  # fmt: skip
    if mode == "block" and fence != "selector" and r.random() < 0.7:
        setup = _with_any_guard(r, setup, calm)
    lines = [format_setup(setup), "start s1"]
    if calm:
        lines += ["settle", "wait 100", "fix-roles", *_supervisor_alone(r, setup)]
    else:
        lines.append("settle" if r.random() < 0.9 else _wait(r))
        if wires and r.random() < 0.5:
            lines += _race_the_guard(r, setup)
        rivals = mode == "block" and r.random() < 0.3
        for _ in range(r.randint(2, 9)):
            lines += [*_fault(r, setup, rivals), _wait(r)]
        lines.append("mend")
    return "\n".join([*lines, "settle"]) + "\n"


def _between(r, low, high):
    """Either end as often as anything between, for bounds break at the ends."""
    return round(r.choice([low, high, r.uniform(low, high), r.uniform(low, high)]), 4)


def _with_any_guard(r, setup, calm):
    """Each term of the guard, from the least that `check` accepts until it outweighs the rest."""
    longest_scans = _between(r, 1, 8)
    above_longest = round(math.floor(longest_scans + 1) * setup.scan, 4)
    timeout = max(setup.timeout, above_longest, r.choice([0.0, 0.2]))
    # Under this `check` warns that a long scan can stop the process while the supervisor is away.
    least_wire_scans = 5.01 + longest_scans * calm
    # A renewal has to bridge two scans: frequent long ones would let no shorter lease last.
    often = 0.3 if timeout > 2 * above_longest else 0.05
    return replace(
        setup, longest_scans=longest_scans, timeout=timeout, lease=max(setup.lease, timeout),
        wire_scans=_between(r, least_wire_scans, 20), output_cutoff=_between(r, 0.001, 0.15),
        output_delay=_between(r, 0.0, 0.1), clock_drift=_between(r, 0.0, 0.1),
        jitter=0.0 if calm else r.choice([0.0, 0.05, often]), busy=_between(r, 0.0, 0.99),
    )  # fmt: skip


def _wait(r):
    """Mostly shorter than a handover, so that the next fault falls into one of its steps."""
    return f"wait {r.expovariate(1 / r.choice([3, 15, 40, 70])):.1f}"


def _lasting(r):
    return round(r.expovariate(1 / r.choice([20, 60, 200]))) + 1


def _supervisor_alone(r, setup):
    """Faults that must change no role."""
    bare_lease = setup.fence == "lease" and not setup.wires
    for _ in range(r.randint(1, 3)):
        kind = "terminate" if bare_lease else r.choice(["terminate", "kill", "freeze", "cut"])
        if kind == "freeze":
            yield f"freeze s1 {_lasting(r)}"
        elif kind == "cut":
            yield f"cut s1 all {_lasting(r)}"
        else:
            yield from (f"{kind} s1", f"wait {_lasting(r) + 50}", "start s1")
        yield f"wait {_lasting(r)}"
        if kind == "cut":
            yield from ("mend", "wait 50", "settle")


def _race_the_guard(r, setup):
    """Cut off a primary, which drives on by its wires, and keep its outputs on for longest."""
    params = setup.params()
    late_s = _between(r, 0, max(params.longest_scan_s, params.output_cutoff_s))
    last_scan_s = late_s + params.output_delay_s + params.wire_timeout_s
    yield f"wait {r.uniform(50, 100):.1f}"
    yield "cut s1 primary 2000"
    yield f"overrun-promotion {1000 * late_s:.1f}"
    yield f"wait {1000 * (last_scan_s - r.uniform(0, 2 * setup.scan)):.1f}"
    yield from r.choice([[], ["hang primary 400"], ["hang primary 400"]])
    yield f"wait {1000 * (params.output_cutoff_s + params.output_delay_s) + 100:.1f}"


def _fault(r, setup, rivals):
    plc = r.choice(["primary", "primary", "primary", "standby", "standby", *"abc"[: setup.plcs]])
    host = r.choice(["s1", "s2"]) if rivals else "s1"
    device = r.choice([plc] * 5 + ["all"] + ["selector"] * (setup.fence == "selector"))
    link = f"{host} {device}"
    down = r.choice(["crash", "power-off"])
    memory = r.choice(["retained", "retained", "blank", "blank", "wrong"])
    choices = [
        (3, [f"{down} {plc}"]),
        (4, [f"{down} {plc}", _wait(r), f"power-on all {memory}"]),
        (2, [f"power-on all {memory}"]),
        (0.5, [*(f"power-off {name}" for name in "abc"[: setup.plcs]), _wait(r)]),
        (1, [f"stop {plc}"]),
        (2, [f"hang {plc} {_lasting(r)}"]),
        (2, [f"overrun {plc} {_lasting(r)}"]),
        (1, [f"fault {plc} {_lasting(r)}"]),
        (3 * setup.watch, [f"drift {plc} {_lasting(r)}"]),
        (3, [f"cut {link} {_lasting(r) * 2}"]),
        (2, [f"cut-requests {link} {_lasting(r)}"]),
        (2, [f"cut-replies {link} {_lasting(r)}"]),
        (2, [f"lose {link} {_lasting(r)}"]),
        (1, [f"busy {link} {_lasting(r)}"]),
        (2, [f"delay {link} {r.choice([5, 20, 60])} {_lasting(r)}"]),
        (2, [f"freeze {host} {_lasting(r)}"]),
        (2, [f"{r.choice(['kill', 'kill', 'terminate'])} {host}", _wait(r), f"start {host}"]),
        (6 * rivals, ["start s2", f"{r.choice(['freeze s1', 'cut s1 all'])} {r.randint(250, 600)}",
                      f"wait {r.randint(200, 450)}"]),
        (2 * (setup.fence == "selector"), [r.choice(["stick-selector", "flip-selector"])]),
        (2 * setup.wires, [f"stick-wire {r.choice(['standby primary', 'primary standby'])}"
                           f" {r.choice(['on', 'off'])}"]),
        (5, [f"order {host} switchover"]),
        (5, [f"order {host} set"]),
        (1, [f"order {host} {r.choice(['failover', 'failover', 'restore'])}"]),
        (1.5, [f"{down} {plc}", "wait 60", f"order {host} confirm-off {plc}"]),
        (1, [f"order {host} {r.choice(['pause', 'resume', 'resync', 'disqualify standby'])}"]),
    ]  # fmt: skip
    return r.choices([lines for _, lines in choices], [weight for weight, _ in choices])[0]
