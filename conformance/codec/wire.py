"""The kit's own reading and writing of wire text, which shares nothing with the product's codec."""

import json
import math
import re
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from importlib.resources import files
from itertools import pairwise
from typing import Any
from urllib.parse import unquote

from ..harness.cases import Failure, require
from .arithmetic import LawLine, Span, law_line

Words = dict[str, str]

OUTCOMES = "01er"
_ID = r"[A-Za-z0-9_-]{1,32}"
_NAME = r"(?:[A-Za-z0-9_-]|%[0-9A-F]{2})+"
_COUNT = r"\d{1,16}"
_END = "[0-9a-f]{30}"
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_PAIR = f"{_NUMBER},{_NUMBER}"

# Each kind of line, with the form of each field. A key that ends in ? is optional.
_ANSWER = {"v": "1", "id": _ID, "sink": _ID, "tick": _COUNT}
_ENDING = {
    "status": "ok|short|suspect|aborted",
    "selected": f"(?:{_NAME}(?:,{_NAME})*)?",
    "about?": _NAME,
}
_FORMS = {
    "burst": _ANSWER
    | {"round": _COUNT, "slot": _COUNT, "metric?": f"{_NUMBER}|[-+]?inf", "draw?": _COUNT},
    "done": _ANSWER
    | {"bursts": _COUNT, "repeat?": _COUNT, "failures?": _COUNT, "of?": r"0*[1-9]\d{0,5}"},
    "failed": _ANSWER | {"round": _COUNT},
    "busy": _ANSWER,
    "hello": {"v": "1", "id": _ID, "of": r"0*[1-9]\d{0,5}"},
    "bye": {"v": "1", "id": _ID},
    "report": {"v": "1", "id": _ID, "term": _ID, "failed?": "1", "breaks?": _COUNT}
    | {"follow": _COUNT, "order": _COUNT, "report": _COUNT, "metric?": f"{_NUMBER}|[-+]?inf"},
    "order": {"v": "1", "term": _ID, "follow": _COUNT, "order": _COUNT, "band": _NUMBER}
    | {"threshold": f"{_NUMBER}|[-+]?inf", "about?": _NAME, "ask?": "top|all", "place?": _ID},
    "stop": {"v": "1", "term": _ID, "follow?": _COUNT, "stop": "1"},
    "header": {"v": "1", "sink": _ID, "tick": _COUNT, "clock": "lockstep|timed", "end?": "1"}
    | {"repeat?": _COUNT, "rival?": _ID, "age?": _COUNT}
    | dict.fromkeys(("call?", "refused?"), f"{_ID}(?:,{_ID})*"),
    "law": {
        "law": f"(?:uniform|normal|lognormal):{_PAIR}|exponential:{_NUMBER}"
        f"|table:{_PAIR}(?:,{_PAIR}){{1,511}}",
        "step?": r"0*[1-9]\d{0,9}/0*[1-9]\d{0,9}",
        "n": r"0*(?:[1-9]\d{0,4}|100000)",
        "load": _NUMBER,
    },
    "round": {
        "round": _COUNT,
        "slot": r"0*[1-9]\d{0,6}",
        "outcomes?": "[0-9a-f]+",
        "ask?": rf"\*|{_NAME}",
        "show?": "1",
        "from?": _END,
        "to?": _END,
        "about?": _NAME,
    },
    "result": {"result": _COUNT} | _ENDING,
    "reminder": {"reminder": _COUNT} | _ENDING,
}
_REPEAT = re.compile(rb"^repeat=\d+ | repeat=\d+")
# The fields that hold a whole number.
_WHOLE = {"of", "n", "slot"} | {
    name.strip("?") for forms in _FORMS.values() for name in forms if forms[name] is _COUNT
}
SMALL_BYTES, LARGE_BYTES, MOST_ROUNDS = 4_096, 1 << 20, 256
UPLINK_KINDS = ("burst", "done", "failed", "busy", "hello", "bye")


@dataclass(frozen=True)
class RoundLine:
    """A round line or an about line, with the law line above it."""

    round: int
    history: str
    rules: Words | None
    ask: str | None
    show: bool
    about: str | None
    ends: tuple[str | None, str | None]

    @property
    def slot(self) -> int:
        return len(self.history) + 1

    @cached_property
    def law(self) -> LawLine | None:
        """What its window follows from. A poll and a chosen window have none."""
        if self.ask or not self.rules:
            return None
        return law_line(" ".join(f"{key}={value}" for key, value in self.rules.items()))

    @cached_property
    def window(self) -> Span | None:
        return self.law.window(self.history) if self.law else None


@dataclass(frozen=True)
class HeardBroadcast:
    payload: bytes
    header: Words
    rounds: dict[int, RoundLine] = field(default_factory=dict)
    results: dict[int, Words] = field(default_factory=dict)
    reminders: dict[int, Words] = field(default_factory=dict)
    heard_at: float = field(default_factory=time.monotonic)

    @property
    def tick(self) -> int:
        return int(self.header["tick"])

    def repeats(self, other: "HeardBroadcast") -> bool:
        first, second = (_REPEAT.sub(b"", b.payload, count=1) for b in (self, other))
        return first == second

    @property
    def timed(self) -> bool:
        return self.header["clock"] == "timed"


def vectors(name: str) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = json.loads(
        (files("relaysplit.conformance.vectors") / f"{name}.json").read_bytes()
    )
    return found


def escape(name: str) -> str:
    plain = re.compile("[A-Za-z0-9_-]")
    return "".join(chr(b) if plain.match(chr(b)) else f"%{b:02X}" for b in name.encode())


def is_name(word: str) -> bool:
    return bool(word) and escape(unquote(word)) == word


def words(line: str) -> Words:
    return dict(word.split("=", 1) for word in line.split() if "=" in word)


def listed(fields: Words, key: str) -> list[str]:
    return fields[key].split(",") if fields.get(key) else []


def pack(history: str) -> str:
    codes = [*map(OUTCOMES.index, history), 0]
    return "".join(f"{4 * codes[i] + codes[i + 1]:x}" for i in range(0, len(history), 2))


def unpack(digits: str) -> str:
    return "".join(OUTCOMES[code] for digit in digits for code in divmod(int(digit, 16), 4))


def check_no_leading_zeros(payloads: Iterable[bytes]) -> None:
    padded = re.findall(rf"(?<!\S)(?:{'|'.join(_WHOLE)})=0\d+", b" ".join(payloads).decode())
    require(not padded, "numbers with no leading zero", " ".join(padded[:3]))


def read_uplink(kind: str, payload: bytes) -> Words:
    first, *rest = _lines(payload, 1_024)
    require(not any(rest), "one line", f"{len(rest) + 1} lines", "G2")
    return _fields(kind, first)


def read_order(payload: bytes) -> Words:
    """An order or a stop has the limits of a relay's message."""
    return read_uplink("stop" if "stop" in words(payload.decode("latin-1")) else "order", payload)


def read_broadcast(payload: bytes) -> HeardBroadcast:
    first, *rest = _lines(payload, LARGE_BYTES)
    broadcast, rules = HeardBroadcast(payload, _fields("header", first)), None
    for line in rest:
        kind = line.partition("=")[0]
        if kind == "law":
            rules = _rules(line)
        elif kind in ("result", "reminder"):
            result = _fields(kind, line)
            ended = broadcast.results if kind == "result" else broadcast.reminders
            ended[int(result[kind])] = result
        elif kind in ("round", "about"):
            opening = _opening(line, rules)
            require(opening.round not in broadcast.rounds, "each round once", line, "G2")
            broadcast.rounds[opening.round] = opening
    count = len(broadcast.rounds)
    require(count <= MOST_ROUNDS, f"at most {MOST_ROUNDS} round lines", str(count), "G2")
    return broadcast


def _lines(payload: bytes, limit: int) -> list[str]:
    require(len(payload) <= limit, f"at most {limit:,} bytes", f"{len(payload):,}", "G2")
    if odd := re.search(rb"[^ -~\n]", payload):
        raise Failure("printable ASCII and LF", f"the byte 0x{odd[0].hex()}", "G2")
    return payload.decode().split("\n")


def _fields(kind: str, line: str) -> Words:
    fields = words(line)
    require(len(fields) == sum("=" in word for word in line.split()), "each key once", line, "G2")
    for name, form in _FORMS[kind].items():
        key = name.removesuffix("?")
        if key in fields:
            match = re.fullmatch(form, fields[key])
            well_formed = match and (form is not _COUNT or int(match[0]) < 2**53)
            require(well_formed, f"a well-formed `{key}` in a {kind}", f"{key}={fields[key]}", "G2")
            if key in _WHOLE:
                fields[key] = str(int(fields[key]))
        else:
            require(key != name, f"the field `{key}` in a {kind}", line or "nothing", "G2")
    return fields


def _rules(line: str) -> Words:
    rules = _fields("law", line)
    family, _, text = rules["law"].partition(":")
    numbers = [float(number) for number in text.split(",")]
    if family == "table":
        values, tails = numbers[::2], numbers[1::2]
        sound = values == sorted(values) and (tails[0], tails[-1]) == (1, 0)
        sound = sound and all(a >= b for a, b in pairwise(tails))
    else:
        sound = numbers[-1] > (numbers[0] if family == "uniform" else 0)
    sound = sound and all(map(math.isfinite, numbers)) and 0.001 <= float(rules["load"]) <= 100
    require(sound, "a distribution as in K1, and a load from 0.001 to 100", line, "G2")
    return {key: rules[key] for key in ("law", "step", "n", "load") if key in rules}


def _opening(line: str, rules: Words | None) -> RoundLine:
    fields = _fields("round", line)
    slot, digits = int(fields["slot"]), fields.get("outcomes", "")
    history = unpack(digits)[: slot - 1]
    expected = f"{slot // 2} hex digit(s) of outcomes, with any spare bits 0"
    require(len(digits) == slot // 2 and pack(history) == digits, expected, line, "G2")
    has_window = rules or fields.keys() >= {"from", "to"}
    require(has_window or "ask" in fields, "a law line above the round line", line, "G2")
    about = fields["about"] if line.startswith("about=") else None
    ask, show = fields.get("ask"), "show" in fields
    ends = fields.get("from"), fields.get("to")
    return RoundLine(int(fields["round"]), history, rules, ask, show, about, ends)
