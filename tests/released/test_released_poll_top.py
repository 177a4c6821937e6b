"""`poll-top` over a broker, among relays that show their metrics and relays that do not."""

import asyncio
import json
import random

import pytest
from lab import tap
from versions import before

from relaysplit.sink import Sink

pytestmark = [pytest.mark.long, pytest.mark.timeout(120)]

ROUNDS, SELECT = 12, 3
FLEET = {"open": 5, "private": 2, "released": 2}
CLOCKS = {"lockstep": {}, "quiet": {"clock": "quiet", "slot_ms": 60}}


@before("7e94df5")
@pytest.mark.parametrize(
    ("policy", "clock"),
    [("poll-top", "lockstep"), ("poll-top", "quiet"), ("adaptive-poll-top", "lockstep")],
)
def test_a_mixed_fleet_with_ties(released, today, children, broker, policy, clock, tmp_path):
    """The released relays have agreed to be polled, but do not know `show`."""
    chance, metrics = random.Random(3), {}
    starts = {
        "open": (today, policy),
        "private": (today, "splitting"),
        "released": (released, "poll-all"),
    }
    for kind, (version, its_policy) in starts.items():
        own = {
            f"{kind}-{index}": [float(chance.randint(1, 6)) for _ in range(ROUNDS)]
            for index in range(FLEET[kind])
        }
        metrics |= own
        (file := tmp_path / f"{kind}.json").write_text(json.dumps(own))
        words = ["--broker", broker.url, "--policy", its_policy, "--relays-file", file]
        version.start(children, "node", *words)

    async def select():
        options = {"assume": "uniform:0.5,6.5,step=1", "nodes": 9, "relay_timeout": 30}
        amended = []
        async with Sink(
            broker.url, policy=policy, on_amended=amended.append, **options, **CLOCKS[clock]
        ) as sink:
            selections = [await sink.select(SELECT, timeout=60) for _ in range(ROUNDS)]
        return {s.round: s for s in selections + amended}.values()

    with tap(broker, "relaysplit/+/relay/+/burst") as wire:
        selections = asyncio.run(select())

    # A busy machine can make a quiet burst late, which must then show in the round's status.
    sure = [s for s in selections if clock == "lockstep" or s.status != "suspect"]
    assert len(sure) >= ROUNDS / 2
    for s in sure:
        truth = {name: values[s.round] for name, values in metrics.items()}
        assert s.status == "ok" and len(set(s.names)) == SELECT
        assert [truth[name] for name in s.names] == sorted(truth.values(), reverse=True)[:SELECT]
        assert s.metrics == tuple(truth[n] if n.startswith("open") else None for n in s.names)
    slots = [slot for s in sure for slot in zip(s.outcomes, s.bursts, strict=True)]
    assert any(outcome == "e" for outcome, _ in slots)
    assert any(outcome == "1" and bursts > 1 for outcome, bursts in slots)
    shown = {(topic.split("/")[3].split("-")[0], b"metric=" in text) for topic, text in wire.heard}
    assert shown == {("open", True), ("private", False), ("released", False)}
