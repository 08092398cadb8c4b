"""A voter's writes through the whole core, against direct-mode PLCs that answer from a table."""

from plc_supervisor.core.cell import CellCore
from plc_supervisor.core.params import CellParams, Fence, Mode, PlcParams, Span
from plc_supervisor.core.report import Alarm, Event, Memory, Order, Outcome, Patch, Result, Verb
from plc_supervisor.core.states import State
from plc_supervisor.core.voters.params import ChannelParams, Output, VoterParams
from plc_supervisor.core.wire import SIGNALS_RECORD, WATCH_RECORD, Failure, Region

SCAN_S, REPLY_S = 0.01, 0.002
SETPOINT, RESULT = 0, 1


class Pair:
    """Sixteen sources that are due at every scan ask for more than the links can carry."""

    def __init__(self):
        channels = tuple(ChannelParams(f"s{n}", n % 2) for n in range(16))
        voter = VoterParams(
            name="v", required=2, channels=channels, interval_s=SCAN_S, result=Output(RESULT, "H")
        )
        plcs = tuple(PlcParams(name, (Span(0, 1), Span(1, 1))) for name in "ab")
        params = CellParams(
            name="c", mode=Mode.DIRECT, fence=Fence.MANUAL, plcs=plcs, image_words=2,
            scan_s=SCAN_S, timeout_s=0.1, longest_scan_s=0.02, max_lag_s=0.3, max_blind_s=5,
            lease_s=0.1, voters=(voter,),
        )  # fmt: skip
        self.core, self.now, self.told = CellCore(params, Memory(), 1, 0.0), 0.0, []
        self.words = [[b"\0\0", b"\0\0"] for _ in plcs]
        self.refuses = lambda request: False

    def run(self, seconds):
        for _ in range(round(seconds / REPLY_S)):
            requests = self.core.advance(self.now)
            self.now += REPLY_S
            for plc, request in requests:
                if self.refuses(request):
                    self.core.on_failure(plc, Failure.REJECTED, "refused a request", self.now)
                else:
                    self.core.on_reply(plc, self._answer(plc, request), self.now)
            self.told += self.core.drain()
        return self.core.view(self.now)

    def _answer(self, plc, request):
        if request.region is Region.SIGNALS:
            return SIGNALS_RECORD.pack(int(self.now / SCAN_S), 0, 1, plc == 0)
        if request.region is Region.SOURCE:
            return WATCH_RECORD.pack(42)
        if request.data is None:
            return self.words[plc][request.word]
        self.words[plc][request.word] = request.data
        return b""

    def sets_a_setpoint(self):
        self.core.submit(Order(1, Verb.SET, "u", patches=(Patch(SETPOINT, b"\0\7"),)), self.now)
        self.run(1)
        return [item.outcome for item in self.told if isinstance(item, Result)] == [Outcome.DONE]


def test_an_overloaded_voter_starves_neither_images_nor_setpoints_and_is_not_journalled():
    pair = Pair()
    assert pair.run(3).state is State.REDUNDANT
    assert pair.words[0][RESULT] == pair.words[1][RESULT] == b"\0\x2a"
    kinds = [item.kind for item in pair.told if isinstance(item, Event)]
    assert (kinds.count("voter"), kinds.count("channel")) == (1, 16)
    pair.told.clear()
    pair.run(3)
    assert pair.told == []
    assert pair.sets_a_setpoint()


def test_a_refused_result_is_an_alarm_and_holds_up_nothing():
    pair = Pair()
    pair.refuses = lambda request: request.data == b"\0\x2a"
    view = pair.run(4)
    assert (view.state, [a.alarm for a in view.alarms]) == (State.REDUNDANT, [Alarm.VOTER_WRITE])
    assert pair.sets_a_setpoint()
    pair.refuses = lambda request: False
    assert pair.run(1).alarms == ()


def test_a_refused_source_is_no_fault_of_its_plc():
    pair = Pair()
    pair.refuses = lambda request: (request.region, request.word) == (Region.SOURCE, 0)
    view = pair.run(3)
    assert view.state is State.REDUNDANT
    assert [(a.alarm, a.plc) for a in view.alarms] == [(Alarm.VOTER_CHANNEL, "v.s0")]
