"""Over real sockets, a short, late, misaddressed or garbled Modbus reply never becomes data.

Modbus TCP has no checksum of its own, so a changed data byte is left to the wire contract's sums.
"""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plc_protocols.link import Address, Area, Fault, LinkError
from plc_protocols.modbus import ModbusLink
from tests.support.modbus_peers import HOST, ScriptedServer, frame

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
BRIEF_S, PATIENT_S = 0.02, 20.0
STALE, FRESH = 0x00, 0xFF

calls = st.tuples(
    st.sampled_from([*(("read", a) for a in Area), ("write", Area.COIL), ("write", Area.HOLDING)]),
    st.integers(0, 65000),
    st.integers(1, 123),
)


def answer(request, fill):
    """The right reply, with every data byte set to `fill`."""
    code, count = request[7], int.from_bytes(request[10:12])
    if code > 4:
        return frame(request, request[7:12])
    size = (count + 7) // 8 if code <= 2 else 2 * count
    return frame(request, bytes([code, size] + [fill] * size))


def garbled(request, pick, mask):
    """One byte is changed in the header, the function code, the byte count or the echo."""
    reply = bytearray(answer(request, STALE))
    reply[pick % (12 if request[7] > 4 else 9)] ^= mask
    return bytes(reply)


def cut_off(request, pick, _):
    reply = answer(request, STALE)
    return reply[: pick % len(reply)]


def short_but_well_framed(request, pick, _):
    pdu = answer(request, STALE)[7:]
    return frame(request, pdu[: pick % len(pdu)])


def long_but_well_framed(request, _, mask):
    return frame(request, answer(request, STALE)[7:] + bytes(mask))


def for_another_transaction(request, pick, _):
    other = (int.from_bytes(request[:2]) + 1 + pick % 0xFFFF) & 0xFFFF
    return frame(request, answer(request, STALE)[7:], transaction=other)


def from_another_unit(request, _, mask):
    return frame(request, answer(request, STALE)[7:], unit=request[6] ^ mask)


def for_another_request(request, *_):
    count = int.from_bytes(request[10:12]) ^ 0x08
    return answer(request[:10] + count.to_bytes(2), STALE)


async def call(link, what, timeout_s):
    (verb, area), offset, count = what
    if verb == "write":
        return await link.write(Address(area, offset), b"\0\1" * count, timeout_s)
    return await link.read(Address(area, offset), count, timeout_s)


def fresh(what):
    (verb, area), _, count = what
    return None if verb == "write" else (b"\0\1" if area.is_bits else b"\xff\xff") * count


def converse(what, wrong):
    """A good exchange, one that `wrong` answers, and a good one. Returns the middle one's fault."""

    async def run(server):
        link = ModbusLink(HOST, server.port, 1)
        try:
            assert await call(link, what, PATIENT_S) == fresh(what)
            with pytest.raises(LinkError) as failure:
                await call(link, what, BRIEF_S)
            assert await call(link, what, PATIENT_S) == fresh(what)
            return failure.value.fault
        finally:
            await link.close()

    def good(request):
        return answer(request, FRESH)

    with ScriptedServer(good, lambda request: wrong(request, server), good) as server:
        return asyncio.run(run(server))


@pytest.mark.parametrize(
    "spoil",
    [
        garbled,
        cut_off,
        short_but_well_framed,
        long_but_well_framed,
        for_another_transaction,
        from_another_unit,
        for_another_request,
    ],
)
@seeded
@given(what=calls, pick=st.integers(0, 0xFFFF), mask=st.integers(1, 255))
def test_a_wrong_reply_fails_its_call_and_spares_the_next(spoil, what, pick, mask):
    assert converse(what, lambda request, _: spoil(request, pick, mask)) is Fault.UNANSWERED


@seeded
@given(what=calls)
def test_a_late_reply_is_not_taken_for_the_next_one(what):
    def late(request, server):
        """Hold the reply until the link has given up: it hangs up, or sends its next request."""
        server.peer.recv(512)
        return answer(request, STALE)

    assert converse(what, late) is Fault.UNANSWERED
