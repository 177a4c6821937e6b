"""Clauses K and W of docs/protocol, sharing no code with the product or the kit."""

import math
import struct

LAWS = {}  # Those that have been read already.


def law(rules):
    """The family and the numbers of a law line. Raises ValueError if it is malformed."""
    family, _, text = rules["law"].partition(":")
    numbers = [float(number) for number in text.split(",")]
    if family == "table":
        v, t = numbers[::2], numbers[1::2]
        sound = 2 <= len(v) == len(t) <= 512 and v == sorted(v) and t == sorted(t)[::-1]
        sound = sound and (t[0], t[-1]) == (1, 0)
    else:
        count = {"uniform": 2, "exponential": 1, "normal": 2, "lognormal": 2}[family]
        sound = len(numbers) == count and numbers[-1] > numbers[0] * (family == "uniform")
    sound = sound and int(rules["n"]) > 0 and 0.001 <= float(rules["load"]) <= 100
    if not (sound and all(map(math.isfinite, numbers))) or rules.get("step", "").endswith("/0"):
        raise ValueError(rules)
    return family, numbers


def tail(family, numbers, x, strictly=False):
    if family == "uniform":
        a, b = numbers
        return min(max((b - x) / (b - a), 0.0), 1.0)
    if family == "exponential":
        return math.exp(-x / numbers[0]) if x > 0 else 1.0
    if family == "normal":
        mean, deviation = numbers
        return 0.5 * math.erfc(((x - mean) / deviation) / 1.4142135623730951)
    if family == "lognormal":
        return tail("normal", numbers, math.log(x)) if x > 0 else 1.0
    v, t = numbers[::2], numbers[1::2]
    k = sum(value < x if strictly else value <= x for value in v)
    if k in (0, len(v)):
        return 0.0 if k else 1.0
    return min(t[k] + (t[k - 1] - t[k]) * ((v[k] - x) / (v[k] - v[k - 1])), t[k - 1])


def tails(rules, x):
    if (text := rules["law"]) not in LAWS:
        LAWS[text] = law(rules)
    family, numbers = LAWS[text]
    if "step" not in rules:
        return tail(family, numbers, x), tail(family, numbers, x, strictly=True)
    num, den = map(int, rules["step"].split("/"))
    i = math.ceil(min(max(x * den / num, -(2.0**51)), 2.0**51) - 0.5)
    p = float(i) * num / den
    lo, hi = (tail(family, numbers, (i + half) * num / den) for half in (0.5, -0.5))
    return (lo, lo) if x > p else (hi, hi) if x < p else (lo, hi)


def order(x):
    bits = int.from_bytes(struct.pack(">d", x + 0.0))
    return bits if bits >> 63 else 2**63 - 1 - bits


def key(rules, x, draw):
    n = int(rules["n"])
    lo, hi = tails(rules, x)
    if hi > lo:
        lo = min(lo + (hi - lo) * (draw / 2**53), hi)
    return min(math.floor(lo * n * 2**32), n * 2**32 - 1), order(x), draw


def window(rules, history):
    """(prefix, low, high, end), or None."""
    width = math.floor(float(rules["load"]) * 2**32 + 0.5)
    limits = [int(rules["n"]) * 2**32, 2**64 - 1, 2**53]

    def fresh(low):
        high = min(low + width, limits[0])
        return (), low, high, high

    def split(prefix, a, b):
        if b - a == 1:
            if len(prefix) == 2:
                return prefix, a, b, b
            prefix, a, b = (*prefix, a), 0, limits[len(prefix) + 1]
        return prefix, a, a + (b - a) // 2, b

    def move_on(prefix, high):
        while prefix:
            if high < (limit := limits[len(prefix)]):
                return prefix, high, limit, limit
            prefix, high = prefix[:-1], prefix[-1] + 1
        return fresh(high) if high < limits[0] else None

    now = fresh(0)
    for outcome in history:
        if now is None:
            break
        prefix, low, high, end = now
        if outcome == "e":
            now = split(prefix, low, high)
        elif high == end:
            now = move_on(prefix, high)
        elif outcome == "0":
            now = split(prefix, high, end)
        else:
            now = prefix, high, end, end
    return now


def holds(window, key):
    if window is None:
        return False
    prefix, low, high, _ = window
    return key[: len(prefix)] == prefix and low <= key[len(prefix)] < high


def ends(rules, history):
    """A window's `from` and `to`, by bisection on the order and the draw taken as one number."""
    if (now := window(rules, history)) is None:
        return "f" * 30, "f" * 30
    first, past = order(math.inf) << 53, order(-math.inf) + 1 << 53

    def reaches(position, edge):
        at, draw = divmod(position, 2**53)
        (x,) = struct.unpack(">d", (at if at >> 63 else 2**63 - 1 - at).to_bytes(8))
        return (key(rules, x, 2**53 - 1 if at == 2**63 else draw)[0], at, draw) >= (*now[0], edge)

    def least(edge):
        low, high = first, past
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if reaches(middle, edge) else (middle + 1, high)
        return {first: "0" * 30, past: "f" * 30}.get(low, f"{low >> 53:016x}{low % 2**53:014x}")

    return least(now[1]), least(now[2])
