"""Readers for the values of options, whether they come as text, from TOML or from Python.

Each returns a value that JSON can hold, and that reads the same again after `as_text`.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import fields
from fractions import Fraction
from typing import Any, TypeVar

from .errors import BadInput
from .spelling import near_miss

T = TypeVar("T")
Reader = Callable[[Any], Any]
NEVER = "never"


def as_text(value: object) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={part}" for name, part in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return str(value)


def unknown(what: str, name: str, known: Iterable[str], advice: str = "") -> BadInput:
    """Offers a near miss if there is one, and otherwise `advice` or all the known names."""
    known = list(known)
    if meant := near_miss(name, known):
        advice = f"did you mean {meant!r}?" + f" Choose from {', '.join(known)}" * (len(known) <= 8)
    return BadInput(f"there is no {what} {name!r}: {advice or 'Choose from ' + ', '.join(known)}")


def whole(least: int, most: int) -> Reader:
    def read(value: object) -> int:
        try:
            text = f"{value:.0f}" if isinstance(value, float) and value.is_integer() else value
            if least <= (number := int(as_text(text))) <= most:
                return number
        except ValueError:
            pass
        raise BadInput(f"{value!r} is not a whole number from {least:,} to {most:,}")

    return read


def real(least: float, most: float) -> Reader:
    def read(value: object) -> float:
        if least <= (number := _number(value)) <= most:
            return number
        raise BadInput(f"{value!r} is not a number from {least:g} to {most:g}")

    return read


def duration(zero: bool = False) -> Reader:
    """Any finite length of time, which may be 0 only with `zero`."""

    def read(value: object) -> float:
        number = _number(value)
        if 0 < number < math.inf or (zero and number == 0):
            return number
        raise BadInput(f"{value!r} is not a finite number {'of 0 or more' if zero else 'above 0'}")

    return read


def or_never(seconds: Reader) -> Reader:
    """A time limit, or the word for none."""

    def read(value: object) -> Any:
        try:
            return NEVER if value in (NEVER, math.inf) else seconds(value)
        except BadInput as error:
            raise BadInput(f"{error}, nor {NEVER}") from None

    return read


def one_of(*choices: str) -> Reader:
    def read(value: object) -> str:
        if value not in choices:
            raise unknown("choice", as_text(value), choices)
        return as_text(value)

    return read


def switch(value: object) -> bool:
    text = as_text(value).lower()
    if text not in ("1", "true", "yes", "0", "false", "no"):
        raise BadInput(f"{value!r} is neither true nor false")
    return text in ("1", "true", "yes")


def listed(value: object) -> tuple[str, ...]:
    parts = value if isinstance(value, list | tuple) else as_text(value).split(",")
    return tuple(text for part in parts if (text := str(part).strip()))


def checked_by(check: Callable[[str], object]) -> Reader:
    """Text that `check` accepts."""

    def read(value: object) -> str:
        check(as_text(value))
        return as_text(value)

    return read


def named_numbers(kind: type[T], text: str | None) -> T:
    """A dataclass of numbers, from text such as `loss=0.05,delay=2`."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    numbers = {}
    for part in listed(text or ""):
        name, _, number = (word.strip() for word in part.partition("="))
        if name not in names:
            raise unknown("setting", name, names)
        numbers[name] = _number(number)
        if math.isnan(numbers[name]):
            raise BadInput(f"{name} needs a plain number, as in {name}=0.05, not {number!r}")
    return kind(**numbers)


def _number(value: object) -> float:
    try:
        return float(value if isinstance(value, Fraction) else as_text(value))
    except ValueError:
        return math.nan
