"""Compares an adopted pair with its original, both compiled by matiec and run as machine code.

    python -m tests.adopt.matiec PROGRAM.st...

It needs g++, and on PATH the folder webserver of an OpenPLC v3, which has iec2c, lib and core/lib.
"""

import _ctypes
import ctypes
import re
import shutil
import struct
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random

from plc_protocols.link import Address, Area
from plc_supervisor.adopt.pair import Pair
from plc_supervisor.adopt.stimulus import Stimulus
from plc_supervisor.sim.runtime import Gate
from plc_supervisor.st.machine import Code, Machine
from tests.adopt.projects import adopt

MS = 10**6
FLAGS = ("-f", "-l", "-p", "-r", "-R", "-a")
FORMATS = {
    "BOOL": "B",
    "SINT": "b",
    "USINT": "B",
    "BYTE": "B",
    "INT": "h",
    "UINT": "H",
    "WORD": "H",
}
FORMATS.update(DINT="i", UDINT="I", DWORD="I", LINT="q", ULINT="Q", LWORD="Q", REAL="f", LREAL="d")
GLUE = """
#include "iec_std_lib.h"
TIME __CURRENT_TIME;
BOOL __DEBUG;
extern unsigned long long common_ticktime__;
void config_init__(void);
void config_run__(unsigned long);
#pragma GCC visibility push(default)
%s
static long now_ms;
static unsigned long ticks;
extern "C" {
int __wrap_clock_gettime(int, long *t) {
  t[0] = now_ms / 1000; t[1] = now_ms %% 1000 * 1000000; return 0;
}
void start() { config_init__(); }
void wait_ns(long long ns) {
  ns += __CURRENT_TIME.tv_nsec;
  __CURRENT_TIME.tv_sec += ns / 1000000000;
  __CURRENT_TIME.tv_nsec = ns %% 1000000000;
}
void scan(long clock_ms) { now_ms = clock_ms; config_run__(ticks++); wait_ns(common_ticktime__); }
}
"""


def openplc():
    """Its folder, or None."""
    program = shutil.which("g++") and shutil.which("iec2c")
    home = program and Path(program).resolve().parent
    return home if home and (home / "core/lib").is_dir() else None


def _run(*command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, f"{folder.name}: {done.returncode} {done.stderr[:2000]}"


def build(text, folder):
    """A shared library, and the type at each location."""
    folder.mkdir()
    (folder / "p.st").write_text(re.sub(r"(?m)^\(\*(DBG|FILE):.*", "", text))
    _run("iec2c", *FLAGS, "-I", openplc() / "lib", "p.st", folder=folder)
    listed = (folder / "LOCATED_VARIABLES.h").read_text()
    types = {name: type for type, name in re.findall(r"\((\w+),__(\w+),", listed)}
    lines = [f"{x} v{name}; {x} *__{name} = &v{name};" for name, x in types.items()]
    (folder / "glue.cpp").write_text(GLUE % "\n".join(lines))
    sources = [path.name for path in folder.glob("*.c") if path.name != "POUS.c"]
    flags = "-std=gnu++11 -w -fpermissive -shared -fPIC -Wl,--wrap=clock_gettime -o p.so"
    flags += " -fvisibility=hidden -ffunction-sections -Wl,--gc-sections"  # drops its TCP blocks
    _run("g++", *flags.split(), "-I", openplc() / "core/lib", "glue.cpp", *sources, folder=folder)
    return folder / "p.so", types


class Compiled:
    """One runtime. Its %M locations are in `memory` as OpenPLC's Modbus server has them."""

    def __init__(self, built, status=None, memory=None):
        (path, types), self._status, self._memory = built, status, memory
        with tempfile.NamedTemporaryFile(dir=path.parent) as copy:
            shutil.copyfile(path, copy.name)
            self._library = ctypes.CDLL(copy.name)
        self._places = {}
        for name, type in types.items():
            if type in FORMATS:
                format = struct.Struct(FORMATS[type])
                self._places[name] = (
                    format,
                    (ctypes.c_char * format.size).in_dll(self._library, f"v{name}"),
                )
        self._served = []
        for name, (_, data) in self._places.items():
            if match := re.fullmatch(r"M([WDL])(\d+)", name):
                first, words = {"W": (1024, 1), "D": (2048, 2), "L": (4096, 4)}[match[1]]
                self._served.append((Address(Area.HOLDING, first + words * int(match[2])), data))
        self._shown = {}
        self._library.start()

    def __del__(self):
        _ctypes.dlclose(self._library._handle)

    def __iter__(self):
        return iter(self._places)

    def __getitem__(self, name):
        format, data = self._places[name]
        return format.unpack(data.raw)[0]

    def __setitem__(self, name, value):
        if name in self._places:
            format, data = self._places[name]
            data.raw = format.pack(value)

    def wait(self, nanoseconds):
        self._library.wait_ns(ctypes.c_longlong(nanoseconds))

    def scan(self, clock_ms=0):
        self._library.scan(ctypes.c_long(clock_ms))

    def begin(self, clock_ms, wires, written):
        for address, data in self._served if written else ():
            if (now := self._memory.read(address, len(data) // 2)) != self._shown[address]:
                data.raw = now[::-1]
        self.scan(clock_ms)
        for address, data in self._served:
            self._shown[address] = data.raw[::-1]
            self._memory.write(address, self._shown[address])
        role = self._memory.read(self._status.plus(1), 1)[0]
        return Gate(role == 2, False, False, 0)


@dataclass
class Tally:
    outputs: int = 0
    scans: int = 0
    switchovers: int = 0
    changes: int = 0  # scans in which an output changed
    adopted: str = ""  # the first difference from the original
    interpreted: str = ""  # the same, for our interpreter running the original


def _c_name(location):
    return location[1:].replace(".", "_")


def compare(path, folder, runs=6, scans=500, edit=str, **options):
    outcome = adopt(path, folder / "out", **options)
    adoption, tally = outcome.adoption, Tally()
    built = build(adoption.source.text, folder / "original")
    adopted = build(edit(outcome.download.read_text()), folder / "adopted")
    stimulus, code = Stimulus(adoption.application, adoption.state), Code(adoption.application)
    tick = adoption.application.tick
    for run in range(runs):
        random, now, inputs, before, is_frozen = Random(run), 0, {}, None, False
        original, machine, changes = Compiled(built), Machine(code), stimulus.changes(random)
        pair = Pair(partial(Compiled, adopted, adoption.cell.windows.status), adoption.cell, 0)
        keys = {_c_name(location): each.key for location, each in machine.located.items()}
        outputs = [name for name in original if name[0] != "I"]
        for scan in range(scans):
            missed = 0
            if is_switching := is_frozen:
                if random.random() < 0.2:
                    missed = min(stimulus.pause(random), 10**6 * MS) // tick
                pair.switch((now + (1 + missed) * tick) // MS, is_blank=random.random() < 0.2)
                tally.switchovers += 1
            now += (1 + missed) * tick
            if is_frozen := not is_frozen and scan > 0 and random.random() < (0.3, 0.05)[run % 2]:
                pair.freeze(now // MS)
            given = {_c_name(x[0].address): value for x, value in next(changes) if x[0].address}
            inputs |= {name: value for name, value in given.items() if name[0] == "I"}
            for name, value in (inputs | ({} if is_switching or not scan else given)).items():
                original[name] = pair.primary[name] = machine.globals[keys[name]] = value
            machine.pass_time(missed * tick)
            machine.scan()
            machine.pass_time(tick)
            if any("embedded C" not in what for _, what in machine.faults):
                break  # the machine code would crash, or write outside an array
            original.wait(missed * tick)
            original.scan()
            pair.scan(now // MS)
            values = [original[name] for name in outputs]
            tally.scans, tally.changes = (
                tally.scans + 1,
                tally.changes + (values != (before or values)),
            )
            tally.outputs, before = len(outputs), values
            for name, value in zip(outputs, values, strict=True):
                others = {"adopted": pair.primary[name], "interpreted": machine.globals[keys[name]]}
                for who, other in others.items():
                    if other != value and repr(other) != repr(value) and not getattr(tally, who):
                        setattr(
                            tally, who, f"%{name} is {other}, not {value}, in run {run} scan {scan}"
                        )
    return tally


def main():
    failed = False
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            tally = compare(Path(name), Path(folder))
        print(name, tally, flush=True)
        failed |= bool(tally.adopted)
    return failed


if __name__ == "__main__":
    sys.exit(main())
