"""Clauses K and W of docs/protocol.md, sharing no code with the product.

`fault` names one mistake to make. With none, this is a second opinion on the vectors.
"""

import math
import struct


def tail(family, numbers, x, strictly=False):
    if family == "uniform":
        a, b = numbers
        return min(max((b - x) / (b - a), 0.0), 1.0)
    if family == "exponential":
        (mean,) = numbers
        return math.exp(-x / mean) if x > 0 else 1.0
    if family == "normal":
        mean, deviation = numbers
        return 0.5 * math.erfc(((x - mean) / deviation) / 1.4142135623730951)
    if family == "lognormal":
        return tail("normal", numbers, math.log(x)) if x > 0 else 1.0
    if family != "table" or len(numbers) < 4:
        raise ValueError(family)
    v, t = numbers[::2], numbers[1::2]
    k = sum(value < x if strictly else value <= x for value in v)
    if k in (0, len(v)):
        return 0.0 if k else 1.0
    return min(t[k] + (t[k - 1] - t[k]) * ((v[k] - x) / (v[k] - v[k - 1])), t[k - 1])


def tails(rules, x, fault=None):
    family, _, text = rules["law"].partition(":")
    numbers = [float(number) for number in text.split(",")]
    if fault == "variance-for-deviation" and family == "normal":
        numbers[1] = math.sqrt(numbers[1])
    if "step" not in rules or fault == "ignores-step":
        return tail(family, numbers, x), tail(family, numbers, x, strictly=True)
    num, den = map(int, rules["step"].split("/"))
    i = math.ceil(min(max(x * den / num, -(2.0**51)), 2.0**51) - 0.5)
    p = float(i) * num / den
    lo, hi = (tail(family, numbers, (i + half) * num / den) for half in (0.5, -0.5))
    return (lo, lo) if x > p else (hi, hi) if x < p else (lo, hi)


def key(rules, x, draw, fault=None):
    n = int(rules["n"])
    lo, hi = tails(rules, x, fault)
    if hi > lo and fault != "no-expansion":
        lo = min(lo + (hi - lo) * (draw / 2**53), hi)
    if fault == "single-precision":
        (lo,) = struct.unpack("f", struct.pack("f", lo))
    cell = math.floor(lo * n * 2**32)
    if fault != "cell-not-capped":
        cell = min(cell, n * 2**32 - 1)
    bits = int.from_bytes(struct.pack(">d", x if fault == "minus-zero" else x + 0.0))
    if fault == "order-ignores-sign":
        bits %= 2**63
    return cell, bits if bits >> 63 else 2**63 - 1 - bits, draw


def window(rules, history, fault=None):
    """(prefix, low, high, end), or None."""
    width = math.floor(float(rules["load"]) * 2**32 + (0 if fault == "load-truncated" else 0.5))
    limits = [int(rules["n"]) * 2**32, 2**64 - 1, 2**53]

    def fresh(low):
        high = low + width if fault == "no-clip" else min(low + width, limits[0])
        return (), low, high, high

    def split(prefix, a, b):
        if b - a == 1:
            if len(prefix) == 2 or fault == "cells-only":
                return prefix, a, b, b
            prefix, a, b = (*prefix, a), 0, limits[len(prefix) + 1]
        middle = a + (b - a) // 2
        if fault == "midpoint-overflows":
            middle = (a + b) % 2**64 // 2
        return (prefix, middle, b, b) if fault == "wrong-half" else (prefix, a, middle, b)

    def move_on(prefix, high):
        while prefix:
            if high < (limit := limits[len(prefix)]):
                return prefix, high, limit, limit
            prefix, high = prefix[:-1], prefix[-1] + 1
        return fresh(high) if high < limits[0] else None

    now = fresh(0)
    for outcome in history.replace("r", "0") if fault == "recheck-as-idle" else history:
        if now is None:
            break
        prefix, low, high, end = now
        if outcome == "e":
            now = split(prefix, low, high)
        elif high == end or (outcome == "1" and fault == "forgets-right-half"):
            now = move_on(prefix, high)
        elif outcome == "0" and fault != "idle-not-split":
            now = split(prefix, high, end)
        else:
            now = prefix, high, end, end
    return now


def holds(window, key, fault=None):
    if window is None:
        return False
    prefix, low, high, _ = window
    at = key[len(prefix)]
    return key[: len(prefix)] == prefix and low + (fault == "open-window") <= at < high
