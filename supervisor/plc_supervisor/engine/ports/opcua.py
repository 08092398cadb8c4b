"""Maps the core's logical requests to the nodes of an OPC UA server."""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from plc_protocols import opcua_values as values
from plc_protocols.link import Fault, LinkError
from plc_protocols.opcua import OpcUaLink
from plc_protocols.opcua_options import Node
from plc_supervisor.core import contract
from plc_supervisor.core.wire import SIGNALS_RECORD, WATCH_RECORD, Failure, Region, Request
from plc_supervisor.engine.ports.base import Access, PortError
from plc_supervisor.settings.resolved import Cell, Device, OpcUa


@contextmanager
def _about(node: Node) -> Iterator[None]:
    """Turns a value that does not fit its node into a failed request."""
    try:
        yield
    except ValueError as error:
        raise PortError(Failure.REJECTED, f"has a node {node} that {error}") from None


class _Port(ABC):
    def __init__(self, device: Device, opcua: OpcUa) -> None:
        self._name, self._opcua, self._timeout_s = device.name, opcua, device.request_timeout_s
        options = opcua.login, opcua.max_nodes, opcua.session_timeout_s
        self._link = OpcUaLink(device.url, device.host, device.port, *options)

    async def perform(self, request: Request) -> bytes:
        try:
            if request.region is Region.WATCH:
                number = await self._number(*self._opcua.watches[request.word])
                return WATCH_RECORD.pack(number)
            if request.region is Region.SOURCE:
                return WATCH_RECORD.pack(await self._number(*self._opcua.sources[request.word]))
            return await self._perform(request)
        except LinkError as error:
            raise PortError(Failure[error.fault.name], str(error)) from error

    def on_lost(self, callback: Callable[[], None]) -> None:
        self._link.on_lost = callback

    async def close(self) -> None:
        await self._link.close()

    @abstractmethod
    async def _perform(self, request: Request) -> bytes: ...

    def _no_such_region(self, request: Request) -> ValueError:
        return ValueError(f"{self._name} has no region {request.region.name}")

    async def _number(self, node: Node, index: int | None = None) -> int | float:
        (variant,) = await self._link.read([node], self._timeout_s)
        with _about(node):
            return values.to_number(variant, index)

    async def _word(self, role: str, data: bytes | None) -> bytes:
        node = self._opcua.roles[role]
        if data is None:
            number = await self._number(node)
            # What no word can hold must not pass for a small number.
            return (int(number) if 0 <= number <= contract.U16 else contract.U16).to_bytes(2)
        (shape,) = await self._link.shapes([node], self._timeout_s)
        with _about(node):
            variant = values.from_number(int.from_bytes(data), shape)
        await self._link.write([(node, variant)], self._timeout_s)
        return b""


class _Boxes:
    """Our copies of one PLC's inbox and outbox. Both paths to the PLC share them."""

    def __init__(self, words: int) -> None:
        self.words = words
        self.inbox = bytearray(2 * words)
        self.unsent = False
        self.refusal: PortError | None = None  # of the inbox, not yet told to the core
        self.outbox: bytes | None = None
        self.freeze_id = 0
        self.read_to = 0


class _BlockPort(_Port):
    """Each window travels whole, because some servers ignore the index range of a write."""

    def __init__(self, device: Device, opcua: OpcUa, boxes: _Boxes) -> None:
        super().__init__(device, opcua)
        self._boxes = boxes

    async def _perform(self, request: Request) -> bytes:
        boxes, start, data = self._boxes, 2 * request.word, request.data
        end = start + 2 * request.words
        if request.region is Region.STATUS:
            return (await self._read("status", contract.STATUS_WORDS))[start:end]
        if request.region is Region.OUTBOX and data is None:
            # The outbox stands still until the next freeze, and pages are fetched in order.
            if boxes.outbox is None or start < boxes.read_to:
                boxes.outbox = await self._read("outbox", boxes.words)
            boxes.read_to = end
            return boxes.outbox[start:end]
        if data is None and request.region in (Region.INBOX, Region.COMMAND):
            return (await self._read(request.region.name.lower(), end // 2))[start:]
        if data is not None and request.region is Region.INBOX:
            if refusal := boxes.refusal:
                boxes.refusal = None
                raise refusal
            boxes.inbox[start:end], boxes.unsent = data, True
            return b""
        if data is not None and request.region is Region.COMMAND:
            await self._command(data)
            return b""
        raise self._no_such_region(request)

    async def _command(self, data: bytes) -> None:
        boxes, command = self._boxes, contract.Command.decode(data)
        if command.freeze_id != boxes.freeze_id:
            boxes.freeze_id, boxes.outbox = command.freeze_id, None
        if boxes.unsent and command.apply_id:
            # A request of its own: a server may apply the items of one request in any order.
            # If it is refused the command still goes, for it may renew a lease. The block then
            # refuses the commit, and the core hears the cause when it sends the pages again.
            try:
                await self._write("inbox", bytes(boxes.inbox))
                boxes.unsent = False
            except PortError as error:
                boxes.refusal = error
            except LinkError as error:
                if error.fault not in (Fault.REJECTED, Fault.BUSY):
                    raise
                boxes.refusal = PortError(Failure[error.fault.name], str(error))
        await self._write("command", data)

    async def _read(self, window: str, words: int) -> bytes:
        node = self._opcua.roles[window]
        (variant,) = await self._link.read([node], self._timeout_s)
        with _about(node):
            return values.from_window(variant, words)

    async def _write(self, window: str, data: bytes) -> None:
        node = self._opcua.roles[window]
        (shape,) = await self._link.shapes([node], self._timeout_s)
        with _about(node):
            variant = values.to_window(data, shape)
        await self._link.write([(node, variant)], self._timeout_s)


class _DirectPort(_Port):
    def __init__(self, device: Device, opcua: OpcUa, cell: Cell) -> None:
        super().__init__(device, opcua)
        self._tags = cell.tags
        self._starts = [tag.word for tag in cell.tags]

    async def _perform(self, request: Request) -> bytes:
        match request.region:
            case Region.SIGNALS:
                return await self._read_signals()
            case Region.ENABLE:
                return await self._word("enable", request.data)
            case Region.TAGS:
                first = bisect_right(self._starts, request.word) - 1
                places = range(first, bisect_left(self._starts, request.word + request.words))
                if request.data is not None:
                    await self._write_tags(places, request.word, request.data)
                    return b""
                skip = 2 * (request.word - self._starts[first])
                return (await self._read_tags(places))[skip : skip + 2 * request.words]
        raise self._no_such_region(request)

    async def _read_signals(self) -> bytes:
        roles = self._opcua.roles
        numbers = {"heartbeat": 0, "fault": 0, "program": 0}
        names = [name for name in numbers if name in roles]
        variants = await self._link.read([roles[name] for name in names], self._timeout_s)
        for name, variant in zip(names, variants, strict=True):
            with _about(roles[name]):
                number = values.to_number(variant)
            if isinstance(number, float):
                number = int.from_bytes(WATCH_RECORD.pack(number)) if number % 1 else int(number)
            # A negative Int16 must equal the register of a Modbus PLC in the same cell.
            numbers[name] = number % (1 << 16 if -0x8000 <= number < 0 else 1 << 64)
        # Last, because it clears at power-up: if it is on, no reboot spoiled the reads before it.
        enabled = any(await self._word("enable", None))
        return SIGNALS_RECORD.pack(*numbers.values(), enabled)

    def _nodes(self, places: range) -> list[Node]:
        return [self._opcua.tags[self._tags[place].name] for place in places]

    async def _read_tags(self, places: range) -> bytes:
        nodes, parts = self._nodes(places), []
        variants = await self._link.read(nodes, self._timeout_s)
        for place, node, variant in zip(places, nodes, variants, strict=True):
            with _about(node):
                tag = self._tags[place]
                parts.append(values.to_words(variant, tag.type, tag.count))
        return b"".join(parts)

    async def _write_tags(self, places: range, word: int, data: bytes) -> None:
        nodes, items = self._nodes(places), []
        shapes = await self._link.shapes(nodes, self._timeout_s)
        for place, node, shape in zip(places, nodes, shapes, strict=True):
            tag = self._tags[place]
            start = 2 * (tag.word - word)
            own = data[max(start, 0) : start + 2 * tag.words]
            if len(own) < 2 * tag.words:
                # Part of an array. The rest comes from the PLC just now, never from an image.
                rest, at = await self._read_tags(range(place, place + 1)), max(-start, 0)
                own = rest[:at] + own + rest[at + len(own) :]
            with _about(node):
                items.append((node, values.to_variant(own, tag.type, tag.count, shape)))
        await self._link.write(items, self._timeout_s)


class SelectorPort(_Port):
    async def _perform(self, request: Request) -> bytes:
        if request.region not in (Region.SELECT, Region.FEEDBACK):
            raise self._no_such_region(request)
        return await self._word(request.region.name.lower(), request.data)


class IoPort(_Port):
    async def _perform(self, request: Request) -> bytes:
        raise self._no_such_region(request)


def open_paths(cell: Cell, opcua: OpcUa, *paths: Device) -> list[Access]:
    """A port for each path to one PLC."""
    if cell.windows is None:
        return [_DirectPort(path, opcua, cell) for path in paths]
    boxes = _Boxes(contract.Paging(cell.params.image_words, cell.params.page_words).window_words)
    return [_BlockPort(path, opcua, boxes) for path in paths]
