"""The process of a selector: a latching changeover relay that breaks before it makes."""

import asyncio
import socket
import time

from plc_supervisor.sim import frames, nodes, process
from plc_supervisor.sim.memory import Memory
from plc_supervisor.sim.specs import SelectorSpec


class Relay:
    def __init__(self, spec: SelectorSpec) -> None:
        self._spec, selector = spec, spec.selector
        self._to_plant = socket.socket(fileno=spec.to_plant)
        self._memory = Memory([(selector.select, 1), (selector.feedback, 1)], selector.device.order)
        self._target = 0
        self._stuck = False
        self._travel: asyncio.TimerHandle | None = None
        variables = nodes.selector_variables(selector)
        self.server = nodes.make_server(selector.device, variables, self._memory, self._follow)
        self._arrive()

    def set_stuck(self, stuck: bool) -> None:
        self._stuck = stuck
        if not stuck:
            self._follow()

    def set_cut(self, cut: bool) -> None:
        self.server.is_cut = cut

    def flip(self, position: int) -> None:
        """Move with no command. The relay stays there until it is written to again."""
        if position != self._target:
            self._move(position)

    def _follow(self) -> None:
        wanted = self._memory.signal(self._spec.selector.select)
        if not self._stuck and wanted != self._target and wanted < self._spec.positions:
            self._move(wanted)

    def _move(self, position: int) -> None:
        self._target = position
        if self._travel:
            self._travel.cancel()
        if self._spec.travel_s > 0:
            frames.send(self._to_plant, frames.Contact(time.monotonic(), None))
            self._travel = asyncio.get_running_loop().call_later(self._spec.travel_s, self._arrive)
        else:
            self._arrive()

    def _arrive(self) -> None:
        frames.send(self._to_plant, frames.Contact(time.monotonic(), self._target))
        self._memory.set_signal(self._spec.selector.feedback, self._target)


async def _power_up(spec: SelectorSpec) -> Relay:
    relay = Relay(spec)
    await relay.server.prepare()
    await relay.server.open()
    return relay


if __name__ == "__main__":
    process.serve(_power_up)
