"""Kinds of round that the simulator can play without taking every slot through a `Search`.

A policy that returns one of these from `shortcut` promises that its rounds are of that kind. A
policy that returns none is simulated just as exactly, but more slowly.
"""

from typing import NamedTuple


class FixedWindows(NamedTuple):
    """Every round follows the paper's windows under `Policy.assumed_rules`, so that on a clean
    radio many rounds can be played at once on arrays.

    A round is aborted after `limit` slots. Unless it `splits`, its first collision aborts it too.
    """

    limit: int
    splits: bool


class FullPoll(NamedTuple):
    """Every round asks each member for its metric once, and selects the best that it heard, so
    that only the best few answers matter.

    The members are asked `at_once` in a single slot, or else in their order, one in each slot.
    A policy that asks them at once must also say that it does not work on a radio.
    """

    at_once: bool


Shortcut = FixedWindows | FullPoll
