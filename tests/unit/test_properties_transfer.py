"""Whatever happens to pages on their way, only whole images leave a block or enter one."""

from hypothesis import given, settings
from hypothesis import strategies as st

from plc_supervisor.core import contract as c
from plc_supervisor.core.contract import Command, Op, Stamp, Status
from plc_supervisor.core.plc.transfer import Feed, Fetch
from plc_supervisor.core.report import Image
from plc_supervisor.sim.block import Block, Retained

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=300)
OWNER = 7

pagings = st.builds(c.Paging, st.integers(2, 8), st.integers(1, 3)) | st.just(c.Paging(70, 1))
changes = st.lists(st.tuples(st.integers(0, 139), st.integers(0, 2)), max_size=4)


def fates(*faults):
    """For each page in turn: what befalls it, and a number that picks a byte or an older page."""
    return st.lists(st.tuples(st.sampled_from(["ok", *faults]), st.integers(0, 255)), max_size=10)


def change(image, edits):
    for at, value in edits:
        image[at % len(image)] = value


def garble(record, pick):
    wrong = bytearray(record)
    wrong[pick % len(wrong)] ^= pick or 1
    return bytes(wrong)


class Plc:
    def __init__(self, paging):
        self.image = bytearray(2 * paging.image_words)
        self.block = Block(
            paging, self.image, Retained(), layout=1, program=1, peers=0, toggle_ms=9
        )
        self.clock = self.seq = 0
        self.states = {}  # the image at the end of each scan of the logic
        self.send(Op.CLAIM)

    def send(self, op, flags=0, edits=(), **fields):
        self.seq += 1
        block = self.block
        block.command = Command(op, flags, 1, OWNER, self.seq, 1, self.clock, 99, **fields).encode()
        self.clock += 10
        block.begin(self.clock)
        change(self.image, edits)
        block.end()
        status = Status.decode(block.status)
        if block.run:
            self.states[status.stamp] = bytes(self.image)
        return status


@seeded
@given(pagings, st.lists(st.tuples(changes, fates("lost", "old", "garbled", "short", "abort"))))
def test_a_fetched_image_is_the_state_of_the_scan_that_it_names(paging, rounds):
    plc, fetch, earlier = Plc(paging), Fetch(paging, OWNER), []
    plc.send(Op.PROMOTE, c.ENDLESS)

    def scan(edits):
        return plc.send(Op.KEEP, edits=edits, freeze_id=fetch.asked, freeze_base=fetch.base)

    for edits, script in [*rounds, ([], [])]:
        fetch.ask()
        image, steps = fetch.on_status(scan(edits), 0.0), iter(script)
        while fetch.todo:
            request, (fate, pick) = fetch.request(), next(steps, ("ok", 0))
            if fate != "ok":
                scan([(pick, pick), (pick + 1, pick)])  # the logic runs on meanwhile
            page = bytes(plc.block.outbox[2 * request.word : 2 * (request.word + request.words)])
            earlier.append(page)
            if fate == "abort":
                fetch.abort()
            wrong = {
                "old": earlier[pick % len(earlier)],
                "garbled": garble(page, pick),
                "short": page[: pick % len(page)],
            }
            if fate != "lost":
                image = fetch.on_page(wrong.get(fate, page))
        assert image or script, "an undisturbed fetch must succeed"
        if image:
            assert image.data == plc.states[image.stamp]


@seeded
@given(pagings, st.lists(st.tuples(changes, fates("lost", "late", "retried", "replay", "garbled"))))
def test_a_standby_applies_all_of_an_image_or_none(paging, rounds):
    plc, feed, source = Plc(paging), Feed(paging, OWNER), bytearray(2 * paging.image_words)
    on_the_way = []

    def land(request, data=None):
        at = 2 * request.word
        plc.block.inbox[at : at + 2 * request.words] = data or request.data

    def deliver(script, stamp):
        before, steps = bytes(plc.image), iter(script)
        feed.start(Image(stamp, bytes(source), 0.0, 1))
        while request := feed.request():
            fate, pick = next(steps, ("ok", 0))
            if fate in ("late", "retried"):
                on_the_way.append(request)
            elif fate != "lost":
                land(request, garble(request.data, pick) if fate == "garbled" else None)
            if fate != "retried":
                feed.on_written()
            if fate == "replay" and on_the_way:
                land(on_the_way.pop(pick % len(on_the_way)))
        status = plc.send(Op.KEEP, apply_id=feed.apply_id, digest=feed.digest, stamp=stamp)
        if status.flags & c.APPLY_REFUSED:
            assert (plc.image, status.stamp < stamp) == (before, True)
            feed.forget()
            return False
        assert (plc.image, status.stamp) == (source, stamp)
        return True

    for scan, (edits, script) in enumerate(rounds):
        change(source, edits)
        deliver(script, Stamp(1, 1, scan))
    assert deliver([], Stamp(1, 2, 0)), "an undisturbed feed must succeed"
