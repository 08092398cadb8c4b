"""A cell's voters and their channels. A value's status code says how far to trust it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Final

from asyncua import ua

from plc_supervisor.core.reasons import code_of
from plc_supervisor.core.report import ChannelView, Quality, VoterView
from plc_supervisor.core.voters.params import VoterParams
from plc_supervisor.front.opcua.fields import CODE, Field, Group
from plc_supervisor.front.opcua.space import Space

_V: Final = ua.VariantType
_STATUS: Final = {
    Quality.GOOD: "Good",
    Quality.DEGRADED: "UncertainSubNormal",
    Quality.BAD: "BadSensorFailure",
}
VOTER: Final[Sequence[Field[VoterView]]] = (
    Field("Quality", _V.String, lambda v: v.quality.value, ", ".join(Quality)),
    Field("Quorum", _V.Boolean, lambda v: v.quorum, "Enough channels are good"),
    Field("Required", _V.UInt16, lambda v: v.required, "The M of M out of N"),
    Field("Reason", _V.String, lambda v: v.reason, "Why the quality is not good"),
    Field("ReasonCode", _V.String, lambda v: code_of(v.reason), CODE),
)
CHANNEL: Final[Sequence[Field[ChannelView]]] = (
    Field("Good", _V.Boolean, lambda c: c.good, "It takes part in the vote"),
    Field("Reason", _V.String, lambda c: c.reason, "Why it is not good"),
    Field("ReasonCode", _V.String, lambda c: code_of(c.reason), CODE),
)


class VoterNode:
    def __init__(
        self, space: Space, folder: ua.NodeId, voter: VoterParams, types: Sequence[ua.NodeId]
    ) -> None:
        """`types` are those of a voter and of a channel."""
        kind, convert = (_V.Boolean, bool) if voter.discrete else (_V.Double, float)

        def value(view: VoterView | ChannelView) -> object:
            return None if view.value is None else convert(view.value)

        result = Field[VoterView](
            "Value", kind, value, "The result of the vote", status=lambda v: _STATUS[v.quality]
        )
        reading = Field[ChannelView]("Value", kind, value, "Its reading", status=_channel_status)
        node = space.add_object(folder, voter.name, types[0])
        self._own = Group(space, node, (result, *VOTER))
        channels = space.add_object(node, "Channels")
        self._channels = {
            name: Group(space, space.add_object(channels, name, types[1]), (reading, *CHANNEL))
            for name in voter.sources
        }

    async def show(self, view: VoterView | None, at: datetime, *, is_silent: bool = False) -> None:
        await self._own.show(view, at, is_silent=is_silent)
        views = {each.name: each for each in view.channels} if view else {}
        for name, group in self._channels.items():
            await group.show(views.get(name), at, is_silent=is_silent)


def _channel_status(channel: ChannelView) -> str:
    return "Good" if channel.good else "UncertainSensorNotAccurate"
