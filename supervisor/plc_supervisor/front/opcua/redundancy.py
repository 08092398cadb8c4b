"""Non-transparent server redundancy, as in OPC UA Part 4, 6.6: the set, and which node to use."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Final

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds

from plc_supervisor.core.report import Alarm, CellView, Image
from plc_supervisor.core.states import State
from plc_supervisor.front.opcua.security.certificates import node_uri
from plc_supervisor.front.opcua.space import Space, standard
from plc_supervisor.settings.resolved import Etcd

NO_DATA: Final = 1
HEALTHY: Final = 255
_DEGRADED: Final = range(2, 200)
_OBJECT: Final = standard(ObjectIds.Server_ServerRedundancy)
_URIS: Final = ObjectIds.Server_ServerRedundancy_ServerUriArray
_OF_OTHER_TYPES: Final = (
    ObjectIds.Server_ServerRedundancy_CurrentServerId,
    ObjectIds.Server_ServerRedundancy_RedundantServerArray,
    ObjectIds.Server_ServerRedundancy_ServerNetworkGroups,
    _URIS,
)


def merit(view: CellView, image: Image | None, stale_s: float, node: str | None) -> float:
    """How well this node serves a cell, from 0 to 1. `node` is its name, or None with no etcd.

    The PLCs' own troubles do not count while their data comes: no other node would do better.
    """
    if image is None:
        return 0.0
    in_charge = view.owner == node and view.state is not State.OBSERVING
    if view.at - image.taken_at > stale_s:
        return 0.1 if in_charge else 0.0
    if not in_charge:
        return 0.25
    # An owner that is cut off from etcd may have a successor, which clients must prefer.
    return 0.5 if any(each.alarm is Alarm.ETCD for each in view.alarms) else 1.0


def service_level(merits: Sequence[float]) -> int:
    """`merits` has one for each cell."""
    if not any(merits):
        return NO_DATA
    if min(merits) == 1:
        return HEALTHY
    return _DEGRADED[int(len(_DEGRADED) * sum(merits) / len(merits))]


class Redundancy:
    """The Server object's ServiceLevel and ServerRedundancy, and the peers in FindServers."""

    def __init__(self, server: Server, space: Space, etcd: Etcd | None) -> None:
        self.node = etcd.node if etcd else None
        self._server = server
        self._peers: dict[str, str | None] = dict.fromkeys(etcd.peers if etcd else ())
        self._level = space.adopt(ObjectIds.Server_ServiceLevel, ua.VariantType.Byte)
        self._support = space.adopt(
            ObjectIds.Server_ServerRedundancy_RedundancySupport, ua.VariantType.Int32
        )
        for number in _OF_OTHER_TYPES:
            space.remove(_OBJECT, standard(number))
        self._uris = None
        if etcd:
            space.retype(_OBJECT, standard(ObjectIds.NonTransparentRedundancyType))
            self._uris = space.add_standard_list(
                _OBJECT, _URIS, "ServerUriArray", ua.VariantType.String
            )

    async def show(self, merits: Sequence[float], views: Sequence[CellView]) -> None:
        now = datetime.now(UTC)
        await self._level.show(service_level(merits), now)
        # Warm: only a cell's owner talks to its PLCs, so the other nodes have none of its values.
        support = ua.RedundancySupport.Warm if self._uris else ua.RedundancySupport.None_
        await self._support.show(support.value, now)
        if self._uris:
            for view in views:
                if view.owner and view.owner != self.node:
                    self._meet(view.owner, view.owner_address)
            others = [node_uri(name) for name in sorted(self._peers) if name != self.node]
            await self._uris.show([self._server.get_application_uri(), *others], now)

    def _meet(self, name: str, address: str | None) -> None:
        if self._peers.setdefault(name, None) == address:
            return
        if address and address.startswith("opc.tcp://"):
            self._peers[name] = address
            peer = ua.RegisteredServer(
                ServerUri=ua.String(node_uri(name)),
                ProductUri=ua.String(self._server.product_uri),
                ServerNames=[ua.LocalizedText(self._server.name)],
                ServerType=ua.ApplicationType.Server,
                DiscoveryUrls=[ua.String(address)],
            )
            self._server.iserver.register_server(peer)
