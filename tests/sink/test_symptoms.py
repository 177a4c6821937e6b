"""What the sink takes for a stall or a loss, and what it does not."""

from types import SimpleNamespace

import pytest
from cores import Bench

from relaysplit.protocol.wire.broadcast import LOCKSTEP, TIMED, Broadcast, decode_broadcast
from relaysplit.protocol.wire.uplink import Done
from relaysplit.sink.agenda import RECOVERY_SECONDS
from relaysplit.sink.diagnostics.symptoms import BEING_LOST, Losses, Stalls
from relaysplit.sink.events import Warned
from relaysplit.sink.membership.roster import RelayProcess, Standing
from relaysplit.sink.ticks import LockstepTick
from relaysplit.sink.timeouts import Timeouts

ROSTER = SimpleNamespace(
    present={name: RelayProcess(name, 1, 0, Standing.MEMBER, {name}) for name in "abc"}
)
BRIDGED = [{"a": 1, "b": 2, "c": 42}, {"a": 1, "c": 2, "b": 42}]


@pytest.mark.parametrize(
    ("ticks", "named"),
    [
        (BRIDGED, "relays 'b', 'c':"),
        ([{"b": 1, "c": 2, "a": 42}, *5 * BRIDGED], "relays 'b', 'c':"),
        ([{"a": 1, "b": 42, "c": 43}, {"a": 1, "b": 2, "c": 3}], None),
        ([{"a": 1, "b": 2, "c": 42}], None),
        ([*BRIDGED, {"a": 1, "b": 2, "c": 500}], None),
    ],
    ids=["a bridge", "and a hiccup", "slow sensors", "a far relay", "too small a part of the time"],
)
def test_a_stall_is_told_from_other_delays(ticks, named):
    """Each tick gives the milliseconds after which each process is done."""
    stalls = Stalls(ROSTER, (said := []).append)
    for answers in 100 * ticks:
        tick = LockstepTick(Broadcast("s", 1, LOCKSTEP), 0, set(answers), Timeouts(4), 0)
        for id, ms in answers.items():
            tick.promise(Done(id, "s", 1, 0), ms / 1e3)
            tick.review(id, ms / 1e3)
        stalls.closed(tick, ms / 1e3)
    assert [named in line for line in said] == ([True] if named else [])


def test_after_a_lost_broadcast_a_timed_tick_needs_its_echo_unless_that_is_merely_late():
    losses = Losses(ROSTER, (said := []).append)

    def echo(tick):
        return losses.echoed(Broadcast("s", tick, TIMED))

    assert not (echo(1) or losses.voids(2) or echo(2))
    losses.reconnected()
    assert not (echo(7) or said)
    assert echo(9) and not losses.voids(9)
    assert losses.voids(10) and not echo(11)
    assert losses.voids(12) and not echo(12) and not losses.voids(13)
    assert len(said) == 1


def test_answers_that_never_pass_whole_cost_rounds_in_flight_for_a_while_and_no_relay():
    bench, allowed = Bench(nodes=1, parallel=64), 20
    bench.start(a=0.9)
    deliver, receive, heard = bench._deliver, bench.sink.receive, []
    bench._deliver = lambda payload: (heard.clear(), deliver(payload))
    bench.sink.receive = lambda *message: (
        heard.append(1) or len(heard) > allowed or receive(*message)
    )

    def in_flight():
        bench.broadcasts.clear()
        last = [bench.request() for _ in range(64)][-1]
        bench.run(30, until=lambda: last in bench.decided())
        assert bench.decided()[last].names == ("a",)
        return [len(decode_broadcast(payload).openings) for payload in bench.broadcasts]

    assert set(in_flight()) - {0} == {64, 16}
    assert [BEING_LOST in line for line in bench.said(Warned)] == [True]
    allowed = 100
    for expected in (16, 32, 64, 64):
        assert max(in_flight()) == expected
        bench.run(RECOVERY_SECONDS)
