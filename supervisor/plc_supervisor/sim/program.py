"""The user's logic in a simulated PLC. All of its state is in the image."""

import math
from collections.abc import Sequence
from typing import Final

from plc_supervisor.settings.resolved import Cell, Kind, Tag
from plc_supervisor.sim import tank

_MOST_TAGS: Final = 64  # that a scan advances, and that a frame carries
_SMALL_TYPES: Final = ("SINT", "USINT", "BYTE")
_TANK_TYPES: Final = {name: tag.type for name, tag in tank.TAGS.items()}

_GAIN: Final = 2.0
_RESET_PER_S: Final = 1.5
_RATE_S: Final = 0.02
_SETTLE, _MIX, _DRAIN = range(3)
_STEP_MS: Final = {_SETTLE: 1000, _MIX: 1500, _DRAIN: 1000}


def _is_real(tag: Tag) -> bool:
    return tag.type.base in ("REAL", "LREAL")


def _modulus(tag: Tag) -> int:
    """Where a tag's count starts again from 0."""
    if _is_real(tag):
        return 1 << 24
    bits = 8 if tag.type.base in _SMALL_TYPES else 16 * tag.type.words
    unsigned = tag.type.base.startswith("U") or tag.type.base.endswith(("BYTE", "WORD"))
    return 1 << min(48, bits if unsigned else bits - 1)


class Program:
    """Runs the tank if its tags are there, and advances any other counter, timer and pid tag.

    Of an array it uses the first element. Of an adopted program it only traces the tags.
    """

    def __init__(self, cell: Cell) -> None:
        self._scan_s = cell.params.scan_s
        self._tags = {tag.name: tag for tag in cell.tags}
        types = {tag.name: tag.type.base for tag in cell.tags}
        self.has_tank = not cell.program and _TANK_TYPES.items() <= types.items()
        own = [self._tags[name] for name in tank.TAGS] if self.has_tank else []
        numbers = [t for t in cell.tags if t.type.is_numeric or t.type.base == "BOOL"]
        others = [tag for tag in numbers if tag not in own]

        watched = {watch.address for watch in cell.watches}
        moving = [
            tag
            for tag in others
            if tag.kind in (Kind.COUNTER, Kind.TIMER, Kind.PID)
            and tag.type.is_numeric
            and tag.address not in watched
            and not cell.program
        ]
        counters = [tag for tag in moving if tag.kind is Kind.COUNTER]
        widest = max(counters, key=_modulus, default=None)
        self._counter = self._tags["scan_count"] if self.has_tank else widest
        moving.sort(key=lambda tag: tag is not widest)
        self._moving = [(tag, _modulus(tag)) for tag in moving[:_MOST_TAGS]]

        shown = [tag for tag in others if tag.kind in (Kind.OUTPUT, Kind.SETPOINT)]
        voted = {o.word for v in cell.params.voters for o in (v.result, v.quality, v.counter) if o}
        shown += [tag for tag in others if tag.word in voted]
        self._traced = [*own, *shown, *moving][:_MOST_TAGS]
        self.traced = tuple(tag.name for tag in self._traced)
        self.analogue = tuple(t.name for t in self._traced if t.kind is Kind.OUTPUT and _is_real(t))
        self.scan_modulus = _modulus(self._counter) if self._counter else 1 << 48
        self.addresses = {tag.address for tag in own}
        """Where the tank's program shows values of its own."""

    def scan_count(self, image: bytearray) -> int | None:
        return int(_get(image, self._counter)) if self._counter else None

    def trace(self, image: bytearray, names: Sequence[str] = ()) -> tuple[float, ...]:
        """The values of `traced`, or of `names` with 0 for each that is not among them."""
        values = tuple(_get(image, tag) for tag in self._traced)
        if not names or names == self.traced:
            return values
        by_name = dict(zip(self.traced, values, strict=True))
        return tuple(by_name.get(name, 0.0) for name in names)

    def run(self, image: bytearray, level: float | None, dt_ms: int, takeover: bool) -> None:
        """One scan. `level` is None until the sensor has been read."""
        for tag, modulus in self._moving:
            step: float = dt_ms if tag.kind is Kind.TIMER else 1
            if tag.kind is Kind.PID and _is_real(tag):
                step = dt_ms / 1000
            _put(image, tag, (_get(image, tag) + step) % modulus)
        if self.has_tank:
            state = {name: _get(image, self._tags[name]) for name in tank.TAGS}
            if level is not None:
                state["level"] = level
            self._control_level(state, dt_ms, takeover)
            _sequence_batch(state, dt_ms)
            for name, value in state.items():
                _put(image, self._tags[name], value)

    def _control_level(self, state: dict[str, float], dt_ms: int, takeover: bool) -> None:
        if state["scan_count"] == state["run_time"] == 0:
            state["level_setpoint"] = state["level_setpoint"] or tank.FIRST_LEVEL
            state["level_integral"] = tank.FIRST_VALVE
        # Timers make up a gap. The loop must not: it measured nothing in that time.
        dt_s = min(dt_ms / 1000, 2 * self._scan_s)
        level = state["level"]
        error = state["level_setpoint"] - level
        slope = 0.0 if takeover else (level - state["level_last"]) / max(dt_s, self._scan_s)
        integral = _percent(state["level_integral"] + _RESET_PER_S * error * dt_s)
        state["inlet_valve"] = _percent(_GAIN * (error - _RATE_S * slope) + integral)
        state["level_integral"], state["level_last"] = integral, level


def _sequence_batch(state: dict[str, float], dt_ms: int) -> None:
    step = int(state["batch_step"]) % len(_STEP_MS)
    elapsed_ms = state["step_elapsed"] + dt_ms
    if elapsed_ms >= _STEP_MS[step]:
        elapsed_ms = (elapsed_ms - _STEP_MS[step]) % sum(_STEP_MS.values())
        state["batch_count"] += step == _DRAIN
        step = (step + 1) % len(_STEP_MS)
    state.update(batch_step=step, step_elapsed=elapsed_ms)
    state.update(mixer=step == _MIX, drain_valve=step == _DRAIN)
    state["scan_count"] += 1
    state["run_time"] += dt_ms
    for name in ("scan_count", "batch_count", "run_time"):
        state[name] %= 1 << 32


def _percent(value: float) -> float:
    return min(100.0, max(0.0, value))


def _first(tag: Tag) -> slice:
    return slice(2 * tag.word, 2 * (tag.word + tag.type.words))


def _get(image: bytearray, tag: Tag) -> float:
    value = float(tag.type.decode(tag.own(bytes(image[_first(tag)]))))
    return value if math.isfinite(value) else 0.0


def _put(image: bytearray, tag: Tag, value: float) -> None:
    image[_first(tag)] = tag.type.encode(value)
