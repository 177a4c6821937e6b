"""The messages between sink and collector, in JSON.

The sink has one numbered batch under way and repeats it until the collector, having committed
it, acknowledges. A batch stands alone and storing it twice changes nothing, so either side may
restart. The first batch has no `store`; its receipt names one and lists the rounds in it.
A message that is too large for the broker is cut up by `parts.py`.
"""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar, get_args

from ..protocol.errors import BadMessage
from ..protocol.laws.text import parse_law
from ..protocol.limits import MAX_RECORD_BYTES
from ..protocol.search import PastSlot, Status
from ..protocol.windows import Rules
from ..protocol.wire.card import decode_card
from ..protocol.wire.fields import MAX_COUNT, VERSION
from ..sink.diagnostics.logbook import RelayRecord
from ..sink.selection import Selection

T = TypeVar("T")


@dataclass(frozen=True)
class Batch:
    sink: str
    number: int
    store: str | None
    settings: dict[str, Any] = field(default_factory=dict)
    rounds: Sequence[Selection] = ()
    warnings: Sequence[tuple[float, str]] = ()
    counters: dict[str, float] = field(default_factory=dict)
    end: bool = False
    relays: Sequence[RelayRecord] = ()

    def encode(self) -> bytes:
        rosters = {id(s.members): s.members for s in self.rounds}
        rules = {id(s.rules): s.rules for s in self.rounds}
        roster_at, rules_at = ({key: i for i, key in enumerate(t)} for t in (rosters, rules))
        rounds = [
            {name: getattr(s, name) for name in _PLAIN}
            | {
                "members": roster_at[id(s.members)],
                "rules": rules_at[id(s.rules)],
                "failed": s.failed,
            }
            | ({"metrics": encode_metrics(s.metrics)} if s.shows_metrics else {})
            | ({"chosen": encode_chosen(s.chosen)} if s.chosen else {})
            | ({"missed": s.missed} if s.missed else {})
            for s in self.rounds
        ]
        body = vars(self) | {
            "rounds": rounds,
            "relays": list(map(encode_record, self.relays)),
            "rosters": list(rosters.values()),
            "rules": [r and [str(r.law), r.nodes, r.load] for r in rules.values()],
        }
        return json.dumps({"v": VERSION, **body}, separators=(",", ":")).encode()


@dataclass(frozen=True)
class Receipt:
    """The collector's answer to a batch.

    The first receipt says what is stored already: `have` lists the rounds as [first, last] ranges,
    and `lengths` lists them as [slots, rounds that took so many]. `error` turns the sink away.
    `joins` says that the collector can put a batch together from parts. For a run with `--ci`,
    `sums` has their slots in order, added up in batches, from which the sink learns how correlated
    they are.
    """

    sink: str
    number: int
    store: str
    have: Sequence[tuple[int, int]] = ()
    error: str = ""
    lengths: Sequence[tuple[int, int]] = ()
    joins: bool = True
    sums: Sequence[int] = ()

    def encode(self) -> bytes:
        return json.dumps({"v": VERSION, **asdict(self)}).encode()


def encode_metrics(metrics: Sequence[float | None]) -> list[float | str | None]:
    """The winners' metrics for JSON, which has no infinities, so those become "inf" and "-inf"."""
    return [m if m is None or math.isfinite(m) else str(m) for m in metrics]


def decode_metrics(values: Any) -> tuple[float | None, ...]:
    return tuple(None if value is None else _bound(value) for value in values)


def encode_chosen(slots: Sequence[PastSlot]) -> list[list[float | str | None]]:
    return [[*encode_metrics(slot[:2]), slot.relay] for slot in slots]


def decode_chosen(rows: Any, outcomes: str) -> tuple[PastSlot, ...]:
    return tuple(
        PastSlot.of(_bound(lower), _bound(upper), outcome, [relay and _text(relay)])
        for (lower, upper, relay), outcome in zip(rows, outcomes, strict=bool(rows))
    )


def encode_record(record: RelayRecord) -> tuple[object, ...]:
    return *record[:-1], record.card and record.card.encode().decode()


def decode_record(row: Any) -> RelayRecord:
    name, answers, total, longest, late, drops, card = row
    numbers = _count(answers), _real(total), _real(longest), _count(late), _count(drops)
    return RelayRecord(_text(name), *numbers, decode_card(str.encode(card)) if card else None)


def decode_batch(payload: bytes) -> Batch:
    return _decode(payload, _batch)


def decode_receipt(payload: bytes) -> Receipt:
    def receipt(body: Any) -> Receipt:
        have, lengths = _pairs(body["have"]), _pairs(body.get("lengths", ()))
        sink, store, error = (_text(body[key]) for key in ("sink", "store", "error"))
        joins, sums = body.get("joins") is True, tuple(map(_count, body.get("sums", ())))
        return Receipt(sink, _count(body["number"]), store, have, error, lengths, joins, sums)

    return _decode(payload, receipt)


def _decode(payload: bytes, read: Callable[[Any], T]) -> T:
    if len(payload) > MAX_RECORD_BYTES:
        raise BadMessage(f"{len(payload):,} bytes is over the limit of {MAX_RECORD_BYTES:,}")
    try:
        body = json.loads(payload)
        if body["v"] != VERSION:
            raise ValueError(f"its version is not {VERSION}")
        return read(body)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as e:
        raise BadMessage(f"not a record of this version: {str(e)[:80]}") from None


def _batch(body: Any) -> Batch:
    rosters = [_texts(names) for names in body["rosters"]]
    rules = [None if row is None else _rules(*row) for row in body["rules"]]
    rounds = []
    for row in body["rounds"]:
        plain: dict[str, Any] = {name: check(row[name]) for name, check in _PLAIN.items()}
        failed = row.get("failed")  # A sink that knows of no failed sensors sends none.
        plain |= {"failed": None if failed is None else _texts(failed), "sink": _text(body["sink"])}
        plain["metrics"] = decode_metrics(row.get("metrics", ()))
        plain["chosen"] = decode_chosen(row.get("chosen", ()), plain["outcomes"])
        plain["missed"] = _texts(row.get("missed", ()))
        selection = Selection(members=rosters[row["members"]], rules=rules[row["rules"]], **plain)
        if selection.status not in get_args(Status) or selection.outcomes.strip("01er"):
            raise ValueError("a round's status or outcomes are unknown")
        if not selection.slots == len(selection.bursts) == len(selection.slot_ms):
            raise ValueError("a round's slots do not add up")
        if len(selection.metrics) != len(selection.names):
            raise ValueError("a round's metrics do not match its winners")
        rounds.append(selection)
    return Batch(
        _text(body["sink"]),
        _count(body["number"]),
        None if body["store"] is None else _text(body["store"]),
        dict(body["settings"].items()),
        rounds,
        [(_real(when), _text(text)) for when, text in body["warnings"]],
        {name: _real(value) for name, value in body["counters"].items()},
        body["end"] is True,
        list(map(decode_record, body.get("relays", ()))),
    )


def _rules(law: Any, nodes: Any, load: Any) -> Rules:
    return Rules(parse_law(law), _count(nodes), _real(load))


def _count(value: Any) -> int:
    if type(value) is not int or not 0 <= value <= MAX_COUNT:
        raise ValueError(f"{value!r} is not a count")
    return value


def _pairs(values: Any) -> list[tuple[int, int]]:
    return [(_count(first), _count(second)) for first, second in values]


def _real(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(f"{value!r} is not finite")
    return float(value)


def _bound(value: Any) -> float:
    return float(value) if value in ("inf", "-inf") else _real(value)


def _text(value: Any) -> str:
    return str.encode(value).decode()  # Refuses other types, and lone surrogates.


def _texts(values: Any) -> tuple[str, ...]:
    return tuple(map(_text, values))


# The fields of a Selection that travel as they are, each with its check.
_PLAIN: dict[str, Callable[[Any], Any]] = {
    "round": _count,
    "names": _texts,
    "status": _text,
    "outcomes": _text,
    "reason": _text,
    "bursts": lambda values: tuple(map(_count, values)),
    "slot_ms": lambda values: tuple(map(_real, values)),
    "late": _count,
    "reruns": _count,
    "opened": _real,
    "closed": _real,
}
