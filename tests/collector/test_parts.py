"""Cutting a message into parts, and putting it together again."""

import random
import zlib

import pytest

from relaysplit.collector import parts
from relaysplit.collector.parts import Joiner, split
from relaysplit.protocol.errors import BadMessage


@pytest.mark.parametrize("seed", range(20))
def test_parts_fit_and_join_despite_loss_disorder_and_another_sender(seed):
    chance, joiner, joined = random.Random(seed), Joiner(), set()
    payloads = {b"{" + chance.randbytes(chance.randrange(30_000)) for _ in range(2)}
    room = chance.randrange(1_000, 9_000)
    messages = [message for payload in payloads for message in split(payload, room)]
    assert max(map(len, messages)) <= room
    for _ in range(30):
        arriving = chance.sample(messages, (len(messages) + 1) // 2)
        joined.update(map(joiner.add, arriving))
    assert joined - {None} == payloads


def test_what_fits_is_sent_as_it_is():
    assert split(b"{}", 2) == [b"{}"]


@pytest.mark.parametrize(
    ("numbers", "body", "cause"),
    [
        ("part=1 of=1", b"", "no part 1 among 1"),
        ("part=0 of=1", b"nonsense", "do not fit together"),
        ("part=0 of=1", zlib.compress(b"{}")[:-2], "cut short"),
        ("part=0 of=1", zlib.compress(bytes(2_000)), "over 1,000 bytes"),
    ],
    ids=range(4),
)
def test_a_bad_part_is_refused(numbers, body, cause, monkeypatch):
    monkeypatch.setattr(parts, "MAX_RECORD_BYTES", 1_000)
    with pytest.raises(BadMessage, match=cause):
        Joiner().add(f"{numbers} id={'a' * 16}\n".encode() + body)


def test_only_the_latest_unfinished_messages_are_kept():
    payloads = [random.Random(seed).randbytes(1_500) for seed in range(parts.MOST_UNFINISHED + 1)]
    joiner, halves = Joiner(), [split(payload, 1_000) for payload in payloads]
    assert not any(joiner.add(first) for first, _ in halves)
    assert joiner.add(halves[-1][1]) == payloads[-1]
    assert joiner.add(halves[0][1]) is None
