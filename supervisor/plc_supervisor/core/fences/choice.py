"""The one place where a cell's fence is chosen."""

from plc_supervisor.core.fences.base import Fencing
from plc_supervisor.core.fences.kinds import Fence
from plc_supervisor.core.fences.lease import Lease
from plc_supervisor.core.fences.manual import Manual
from plc_supervisor.core.fences.selector import Selector


def fencing_for(kind: Fence) -> type[Fencing]:
    match kind:
        case Fence.SELECTOR:
            return Selector
        case Fence.LEASE:
            return Lease
        case Fence.MANUAL:
            return Manual
