"""Modbus servers on loopback for a link to talk to: pymodbus's own, and a scripted one."""

import asyncio
import contextlib
import socket
import struct
import threading

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

HOST = "127.0.0.1"
CLOSE = object()


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.002)


@contextlib.asynccontextmanager
async def pymodbus_server():
    """Yield a port, and a list that gains (function, address) for each request.

    Every third discrete input is on, and input register n holds n.
    """
    requests = []

    def trace(sending, pdu):
        if not sending:
            requests.append((pdu.function_code, pdu.address))
        return pdu

    areas = (
        [SimData(0, values=[False] * 2048, datatype=DataType.BITS)],
        [SimData(0, values=[n % 3 == 0 for n in range(2048)], datatype=DataType.BITS)],
        [SimData(0, values=[0] * 1000, datatype=DataType.REGISTERS)],
        [SimData(0, values=list(range(1000)), datatype=DataType.REGISTERS)],
    )
    server = ModbusTcpServer(SimDevice(1, simdata=areas), address=(HOST, 0), trace_pdu=trace)
    await server.serve_forever(background=True)
    try:
        yield server.transport.sockets[0].getsockname()[1], requests
    finally:
        await server.shutdown()


def frame(request, pdu, *, transaction=None, protocol=0, unit=None):
    """A reply to `request`, right in everything that is not overridden."""
    transaction = int.from_bytes(request[:2]) if transaction is None else transaction
    unit = request[6] if unit is None else unit
    return struct.pack(">HHHB", transaction, protocol, len(pdu) + 1, unit) + pdu


class ScriptedServer:
    """Answers each request with its next step, from a thread, so a stalled loop does not stop it.

    A step takes the request and returns bytes, None for silence, or CLOSE.
    """

    def __init__(self, *steps):
        self.requests = []
        self.connections = 0
        self.resets = 0
        self.peer = None
        self._steps = list(steps)
        self._listener = socket.create_server((HOST, 0))
        self.port = self._listener.getsockname()[1]
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.stop_listening()
        self.hang_up()
        self._thread.join(20)
        self._listener.close()

    def stop_listening(self):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)

    def hang_up(self):
        if self.peer:
            with contextlib.suppress(OSError):
                self.peer.shutdown(socket.SHUT_RDWR)

    def _serve(self):
        while True:
            try:
                self.peer, _ = self._listener.accept()
            except OSError:
                return
            self.connections += 1
            with self.peer:
                try:
                    self._converse()
                except ConnectionError:
                    self.resets += 1

    def _converse(self):
        while request := self.peer.recv(512):
            self.requests.append(request)
            reply = self._steps.pop(0)(request)
            if reply is CLOSE:
                return
            if reply:
                self.peer.sendall(reply)
