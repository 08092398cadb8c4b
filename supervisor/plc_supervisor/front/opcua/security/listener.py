"""Accepts connections, and bounds what each may hold."""

import asyncio

from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol

from plc_supervisor.front.opcua.security import limits
from plc_supervisor.front.opcua.security.requests import Channel
from plc_supervisor.front.opcua.security.session import Services


class Connection(OPCUAProtocol):
    iserver: Services
    processor: Channel | None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if len(self.clients) >= limits.CONNECTIONS:
            self._drop_a_stranger()
        super().connection_made(transport)
        if self.transport is not None:
            self.processor = Channel(self.iserver, self.transport, self.limits)
            self.processor.set_policies(self.policies)  # type: ignore[no-untyped-call]

    def _drop_a_stranger(self) -> None:
        """The oldest connection that has not logged in gives way, so idle ones keep nobody out."""
        for other in self.clients:
            if isinstance(other.processor, Channel) and not other.processor.is_logged_in:
                other.processor.hang_up()
                self.clients.remove(other)
                return

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # asyncua waits for as many bytes as a header announces.
        if len(self._buffer) > limits.CHUNK_BYTES and self.transport is not None:
            self.transport.abort()


class Listener(BinaryServer):
    def _make_protocol(self) -> Connection:
        return Connection(
            self.iserver, self._policies, self.clients, self.closing_tasks, self.limits
        )

    async def stop(self) -> None:
        if self._server:
            self._server.close()
        for transport in tuple(self.iserver.asyncio_transports):
            transport.abort()
        await asyncio.sleep(0)  # lets each connection start its closing task
        await super().stop()
