"""Which known name a mistyped one stands for. A wrong guess is worse than none."""

import re
from collections.abc import Iterable

# Names of these lengths may have one slip, and two. Any more would turn one word into another.
ONE_SLIP, TWO_SLIPS = 3, 8
SHORTEST_BEGINNING = 3


def near_miss(name: str, known: Iterable[str]) -> str | None:
    """The known name that is a slip or two away, or else the only one that begins with `name`.

    Case and the marks between words do not count. A name's opposite, with `no-`, is never meant.
    """
    typed, letters = _letters(name), {each: _letters(each) for each in known}
    letters = {k: word for k, word in letters.items() if not _opposite(typed, word)}
    for slips, length in enumerate((0, ONE_SLIP, TWO_SLIPS)):
        for each, word in letters.items():
            if max(len(typed), len(word)) >= length and _within(slips, typed, word):
                return each
    longer = [each for each, word in letters.items() if word.startswith(typed)]
    return longer[0] if len(longer) == 1 and len(typed) >= SHORTEST_BEGINNING else None


def _letters(name: str) -> str:
    return re.sub(r"[-_. ]", "", name.lower())


def _opposite(a: str, b: str) -> bool:
    return a == f"no{b}" or b == f"no{a}"


def _within(slips: int, a: str, b: str) -> bool:
    """A slip adds a letter, drops one, changes one or swaps two neighbours."""
    while a and b and a[0] == b[0]:
        a, b = a[1:], b[1:]
    if a == b or not slips:
        return a == b
    rests = [(a[1:], b), (a, b[1:]), (a[1:], b[1:])]
    if a[:2] == b[:2][::-1]:
        rests.append((a[2:], b[2:]))
    return any(_within(slips - 1, *rest) for rest in rests)
