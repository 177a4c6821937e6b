"""One line of the benchmark's output."""

from typing import NamedTuple


class Measurement(NamedTuple):
    """`met` is None where there is no target."""

    case: str
    name: str
    value: float
    target: str = ""
    met: bool | None = None


def at_most(case: str, name: str, value: float, most: float) -> Measurement:
    return Measurement(case, name, value, f"at most {most:g}", value <= most)


def at_least(case: str, name: str, value: float, least: float) -> Measurement:
    return Measurement(case, name, value, f"at least {least:g}", value >= least)
