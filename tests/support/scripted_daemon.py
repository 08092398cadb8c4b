"""The real engine process, front and journal around a runner that needs no PLCs.

Run as a program, it is that daemon. Setting `script` makes the runner misbehave on demand.
"""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from plc_supervisor.cli.run import supervise
from plc_supervisor.core.contract import Stamp
from plc_supervisor.core.report import (
    CellView,
    Event,
    EventKind,
    Image,
    Outcome,
    PlcView,
    Result,
    Verb,
)
from plc_supervisor.core.states import State
from plc_supervisor.engine import uplink
from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.journal.reader import Reader
from plc_supervisor.settings.load import load
from plc_supervisor.settings.values import decode_tag

RAISE, COLD_START, LOSE_STANDBY, RAISE_IN_SUBMIT = 1, 2, 3, 4  # from 100 up: that many events
TAGS = """name,address,type,count,kind
script,holding:100,UINT,1,setpoint
level,holding:102,REAL,1,setpoint
note,holding:104,STRING[20],1,setpoint
count,holding:120,UDINT,1,counter
"""
_CELL = """
[[cell]]
name = "{name}"
mode = "direct"
scan = "10ms"
timeout = "40ms"
tags = "tags.csv"
signals = {{ heartbeat = "holding:0", enable = "coil:0" }}
fence = {{ kind = "manual" }}
plc = [
    {{ name = "a", url = "modbus://127.0.0.1:{port}1" }},
    {{ name = "b", url = "modbus://127.0.0.1:{port}2" }},
]
"""


def write_config(folder, cells=("tank",), tags=TAGS):
    """Nothing ever connects to its PLCs."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "tags.csv").write_text(tags)
    body = "".join(_CELL.format(name=name, port=1500 + n) for n, name in enumerate(cells))
    (folder / "plant.toml").write_text(body)
    return folder / "plant.toml"


class ScriptedRunner:
    def __init__(self, cell, memory, emit):
        self.cell, self.emit, self.paused, self.term = cell, emit, memory.paused, memory.term + 1
        self.data = bytearray(2 * cell.params.image_words)
        self.protected = True
        self.ended = asyncio.get_running_loop().create_future()
        self.write(memory.setpoints)
        self.event(EventKind.TERM, term=self.term)

    async def run(self):
        await self.ended

    async def shutdown(self):
        self.ended.set_result(None)

    def event(self, kind, **details):
        self.emit(Event(time.monotonic(), self.cell.name, kind, "scripted", None, details))

    def write(self, patches):
        for word, data in patches:
            self.data[2 * word : 2 * word + len(data)] = data
        self.image = Image(Stamp(self.term, 1, 1), bytes(self.data), time.monotonic(), 7)

    def view(self):
        state = State.REDUNDANT if self.protected and not self.paused else State.UNPROTECTED
        plcs = (
            PlcView("a", "primary", True, False, "", None, 7),
            PlcView("b", "standby", True, self.protected, "", 0.01, 7),
        )
        name = self.cell.name
        return CellView(
            time.monotonic(), name, state, "", "a", self.term, self.paused, plcs, (), None
        )

    def submit(self, order):
        outcome, message = Outcome.DONE, f"plc={order.plc} off={','.join(order.off)}"
        if order.verb in (Verb.FAILOVER, Verb.RESTORE, Verb.CONFIRM_OFF) and not order.confirmed:
            self.emit(Result(order.id, Outcome.CONFIRM, "two PLCs may drive", "b", ("a",)))
            return
        if order.verb in (Verb.PAUSE, Verb.RESUME):
            self.paused = order.verb is Verb.PAUSE
            self.event(EventKind.SETTING, paused=self.paused)
        if order.patches:
            self.write(order.patches)
            self.play(decode_tag(self.cell.tags[0], self.image.data))
            outcome = Outcome.DONE if self.protected else Outcome.UNPROTECTED
        details = {"verb": order.verb.value, "user": order.user, "label": order.label}
        self.event(EventKind.COMMAND, outcome=outcome.value, **details)
        self.emit(Result(order.id, outcome, message))

    def play(self, script):
        self.write([(0, bytes(2))])
        if script == RAISE:
            self.ended.set_exception(RuntimeError("scripted fault"))
        elif script == RAISE_IN_SUBMIT:
            raise RuntimeError("scripted fault")
        elif script == COLD_START:
            self.write([(0, bytes(len(self.data)))])
            self.event(EventKind.ROLE, how="start", cold=True)
        elif script == LOSE_STANDBY:
            self.protected = False
        elif script >= 100:
            for number in range(script):
                self.event(EventKind.HEALTH, up=True, number=number)


def until(condition, limit_s=60):
    deadline = time.monotonic() + limit_s
    while True:
        with suppress(ControlError):
            if found := condition():
                return found
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


class Scripted:
    """Starts and stops the daemon, in a process group of its own."""

    def __init__(self, config):
        self.config, self.data_dir = config, config.parent / "data"
        self.log = config.parent / "daemon.log"
        self.client, self.journal = Client(self.data_dir), Reader(self.data_dir)
        self.process = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        print(self.log.read_text()[-5000:])

    def start(self, log_format="json"):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, __file__, self.config, log_format],
                stdout=log, stderr=log, start_new_session=True,
            )  # fmt: skip
        until(lambda: self.process.poll() is not None or self.is_fresh())
        assert self.process.returncode is None, self.log.read_text()
        return self

    def is_fresh(self):
        status = self.client.status()
        return status["pid"] == self.process.pid and not status["stale"]

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0

    def set(self, tag, value):
        return self.client.command("set", tag=tag, value=str(value))

    def cell(self):
        return self.client.status(tags=True)["cells"][0]

    def value(self, name):
        return next(tag["value"] for tag in self.cell()["tags"] if tag["name"] == name)

    def alarms(self):
        return {alarm["alarm"] for alarm in self.client.status()["alarms"]}

    def front_pid(self):
        return until(lambda: self.client.status()["front_pid"])

    def events(self, kind):
        return [event for event in self.journal.events(limit=10_000) if event.kind == kind]

    def logged(self):
        return [json.loads(line) for line in self.log.read_text().splitlines()]


if __name__ == "__main__":
    uplink.FROZEN_S = float(os.environ.get("SCRIPTED_FROZEN_S", uplink.FROZEN_S))
    sys.exit(supervise(load(Path(sys.argv[1])), ScriptedRunner, sys.argv[2]))
