"""The process of the plant: the tank, the interlock wires and the record."""

import asyncio
import socket
import time
from typing import Final

from plc_supervisor.settings.timing import expected_gaps
from plc_supervisor.sim import frames, process
from plc_supervisor.sim.program import Program
from plc_supervisor.sim.record import Record, Recorder
from plc_supervisor.sim.specs import PlantSpec
from plc_supervisor.sim.tank import Tank

_HOLD_S: Final = 2.0  # the least that the I/O holds its outputs in a cell with no `ride_through`
_IO_UPDATE_S: Final = 0.04


class Plant:
    def __init__(self, spec: PlantSpec) -> None:
        cell, params = spec.cell, spec.cell.params
        self._program = program = Program(cell)
        self._recorder = Recorder(
            [plc.name for plc in cell.plcs],
            params.output_cutoff_s or params.longest_scan_s,
            selector=cell.selector is not None,
            traced=program.traced,
            analogue=program.analogue,
            scan_modulus=program.scan_modulus,
        )
        hold_s = cell.ride_through_s or max(_HOLD_S, 2 * expected_gaps(params).longest_s)
        self._tank = Tank(time.monotonic(), hold_s)
        self._wired = params.wire_timeout_s > 0
        self._wires = [frames.Wire(False, 0.0)] * len(cell.plcs)
        self._stuck: dict[int, bool] = {}
        self._inbox = socket.socket(fileno=spec.inbox)
        self._to_plcs = [socket.socket(fileno=fd) for fd in spec.to_plcs]
        self._to_io = [socket.socket(fileno=fd) for fd in spec.to_io]
        self._io_at = 0.0
        asyncio.get_running_loop().add_reader(spec.inbox, self._receive)

    def read(self, mark: bool, latest: int) -> Record:
        now = time.monotonic()
        self._receive()
        record = self._recorder.read(now, latest)
        if mark:
            self._recorder.mark()
        return record

    def stick_wire(self, plc: int, level: bool | None) -> None:
        if level is None:
            self._stuck.pop(plc, None)
        else:
            self._stuck[plc] = level

    def _receive(self) -> None:
        for message in frames.drain(self._inbox):
            if isinstance(message, frames.Contact):
                self._recorder.move(message)
            elif isinstance(message, frames.Frame):
                self._take(message)

    def _take(self, frame: frames.Frame) -> None:
        if self._recorder.take(frame) and self._program.has_tank:
            outputs = dict(zip(self._program.traced, frame.values, strict=True))
            self._tank.command(frame.sent, outputs)
        self._tank.advance(frame.sent)

        listeners = [self._to_plcs[frame.plc]]
        level = self._stuck.get(frame.plc, frame.passive)
        if self._wired and level != self._wires[frame.plc].level:
            self._wires[frame.plc] = frames.Wire(level, frame.started)
            listeners = self._to_plcs
        if frame.sent >= self._io_at:
            self._io_at, listeners = frame.sent + _IO_UPDATE_S, [*listeners, *self._to_io]
        sense = frames.Sense(self._tank.level, tuple(self._wires))
        for line in listeners:
            frames.send(line, sense)


async def _build(spec: PlantSpec) -> Plant:
    return Plant(spec)


if __name__ == "__main__":
    process.serve(_build)
