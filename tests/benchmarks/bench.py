"""A tank cell at the demo's settings under a real daemon, for the long runs."""

import tempfile
from contextlib import asynccontextmanager
from pathlib import Path

from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.example import write_tank_config
from plc_supervisor.sim.rig import Rig


@asynccontextmanager
async def demo_cell(setup, *, realtime=True, **options):
    """Yields the rig, the daemon and its client, once the cell is redundant."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = write_tank_config(folder, *setup.split("+"), **options)
        settings = load(config)
        client = Client(settings.data_dir)
        daemon = Daemon(config, folder / "log", client, ControlError)
        async with Rig(settings.cells[0], latest=32, realtime=realtime) as rig, daemon:
            await daemon.start()
            await daemon.until_redundant()
            await rig.until(lambda record: record.driver, "a driver")
            priority = "real-time" if rig.is_realtime else "normal"
            print(f"{setup}: simulated devices at {priority} priority", flush=True)
            yield rig, daemon, client


def handovers_since(record, count):
    """Those after the first `count`, as far as the record lists them."""
    new = record.handover_count - count
    return record.handovers[-new:] if new else ()


def print_events(events):
    for event in events:
        who = f" {event['plc']}" if event["plc"] else ""
        print(f"    {event['time']} {event['kind']}{who}: {event['reason']}", flush=True)
