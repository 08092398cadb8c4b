"""Turns a saved image into a restore that an operator can read before agreeing to it."""

import hashlib
from dataclasses import dataclass

from plc_supervisor.core.report import Patch
from plc_supervisor.front.client import Json
from plc_supervisor.front.describe import describe_tag
from plc_supervisor.journal.images import setpoints_in
from plc_supervisor.journal.reader import Reader
from plc_supervisor.journal.records import iso
from plc_supervisor.settings.resolved import Cell


@dataclass(frozen=True, slots=True)
class Restore:
    patches: tuple[Patch, ...]
    label: str
    shown: Json  # saved_at, setpoints, skipped, and a token that names these very values


def plan_restore(reader: Reader, cell: Cell, previous: bool) -> Restore:
    """Raises LookupError if there is nothing to restore."""
    saved = reader.image(cell.name, previous=previous)
    if saved is None:
        which = " from before a cold start" if previous else ""
        raise LookupError(f"the journal has no image of {cell.name}{which}")
    setpoints = setpoints_in(saved, cell)
    if setpoints.skipped and not setpoints.found:
        reasons = "; ".join(f"{name}: {why}" for name, why in setpoints.skipped.items())
        raise LookupError(f"no saved setpoint fits the configuration ({reasons})")
    image = bytearray(2 * cell.params.image_words)
    for tag, data in setpoints.found:
        image[tag.in_image] = data
    values = bytes(image)
    shown = {
        "saved_at": iso(saved.time),
        "setpoints": [describe_tag(tag, values) for tag, _ in setpoints.found],
        "skipped": setpoints.skipped,
        "token": hashlib.sha256(values).hexdigest()[:16],
    }
    label = f"{len(setpoints.found)} setpoints saved at {iso(saved.time)}"
    return Restore(setpoints.patches, label, shown)
