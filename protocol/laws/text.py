"""Laws as people write them."""

import re
from fractions import Fraction

from ..errors import BadInput
from ..spelling import near_miss
from ..values import as_text
from .families import Law, Quantised, make_law
from .tables import discrete, tabulated

FORMS = (
    "uniform[:LOW,HIGH], rayleigh[:MEAN_SNR], normal[:MEAN,DEVIATION], lognormal[:MU,SIGMA], "
    "discrete:VALUE=P,VALUE=P,... or empirical:FILE; add step=S for multiples of S"
)
FAMILIES = (
    *("uniform", "rayleigh", "exponential", "normal", "lognormal"),
    *("discrete", "empirical", "table"),
)


def law_text(law: object) -> str:
    """The text of a law, which may be an object with `sf` and `isf`, as scipy's are."""
    sf, isf = getattr(law, "sf", None), getattr(law, "isf", None)
    if not (callable(sf) and callable(isf)):
        return as_text(law)
    try:
        return str(tabulated(lambda value: float(sf(value)), lambda tail: float(isf(tail))))
    except (TypeError, ValueError, ArithmeticError) as error:
        raise BadInput(
            f"cannot make a law from the sf and isf of {law!r:.80}: {error}. A distribution of "
            "scipy needs its parameters, as in scipy.stats.rice(2)"
        ) from None


def parse_law(text: str) -> Law:
    """Read a law such as `normal:-70,8,step=1` or `discrete:1=0.2,2=0.5,3=0.3`."""
    family, _, rest = text.replace("\N{MINUS SIGN}", "-").partition(":")
    family = family.strip().lower()
    parts = [part.replace(" ", "") for part in rest.split(",")] if rest.strip() else []
    try:
        step = _step(parts.pop()) if parts and parts[-1].startswith("step=") else None
        if family == "discrete":
            law: Law = _discrete(parts)
        else:
            numbers = [_number(part) for part in parts]
            law = make_law("exponential" if family == "rayleigh" else family, numbers)
        return law if step is None else Quantised(law, step)
    except BadInput as error:
        meant = near_miss(family, FAMILIES)
        hint = f" Did you mean {meant!r}?" if meant not in (None, family) else ""
        raise BadInput(f"cannot read the law {text[:80]!r}: {error}.{hint} Laws: {FORMS}") from None


def _discrete(parts: list[str]) -> Law:
    weights = {}
    for part in parts:
        value, equals, weight = part.partition("=")
        if not equals or _number(value) in weights:
            raise BadInput(f"{part!r} is not VALUE=P for a new value")
        weights[_number(value)] = _number(weight)
    return discrete(weights)


def _step(part: str) -> Fraction:
    if not re.fullmatch(r"step=(\d{0,9}\.?\d{1,9}|\d{1,10}/[1-9]\d{0,9})", part):
        raise BadInput(f"{part!r} is not a step such as 1, 0.01 or 1/3")
    return Fraction(part.removeprefix("step="))


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise BadInput(f"{text!r} is not a number") from None
