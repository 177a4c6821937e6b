"""Selections about a subject."""

import asyncio

import pytest
from lab import serving, tap

from relaysplit.nodes import Relay
from relaysplit.protocol.errors import BadInput
from relaysplit.sink import Sink

ODD = "a/b #+ =Zoë,\N{NO ENTRY}%"
HEARS = {
    "a": {"one": 0.9, "two": 0.1, ODD: 0.5},
    "b": {"one": 0.2, "two": 0.8},
}


@pytest.mark.parametrize(
    "clock", [{}, {"clock": "quiet", "slot_ms": 400}], ids=["lockstep", "quiet"]
)
async def test_subjects_fly_together_and_only_relays_that_know_them_take_part(broker, clock):
    wins, plain_calls = [], []

    async def b_hears(subject):
        return HEARS["b"].get(subject)

    def told(name):
        return lambda win: wins.append((win.round, name, win.about))

    relays = (
        Relay("a", lambda: 0.3, told("a"), metric_about=HEARS["a"].get),
        Relay("b", on_selected=told("b"), metric_about=b_hears),
        Relay("plain", lambda i=7: plain_calls.append(i) or 0.99, told("plain")),
    )
    subjects = ["one", "two", ODD, "unknown", None]
    with tap(broker, "relaysplit/+/sink/slot") as listener:
        async with (
            serving(broker, *relays),
            Sink(broker.url, nodes=3, parallel=5, **clock) as sink,
        ):
            results = await asyncio.gather(*(sink.select(about=s, timeout=60) for s in subjects))
    assert [r.names for r in results] == [("a",), ("b",), ("a",), (), ("plain",)]
    assert [r.about for r in results] == subjects
    assert len({r.opened for r in results}) == 1
    assert sorted(wins) == [(0, "a", "one"), (1, "b", "two"), (2, "a", ODD), (4, "plain", None)]
    assert plain_calls == [7]
    lines = [line for _, payload in listener.heard for line in payload.split(b"\n")]
    assert {line.split()[0] for line in lines if line.startswith(b"round=")} == {b"round=4"}


@pytest.mark.parametrize("subject", ["", "x" * 129, "two\nlines", 7])
async def test_a_subject_that_cannot_be_sent_is_refused(subject):
    with pytest.raises(BadInput, match="subject"):
        await Sink().select(about=subject)
