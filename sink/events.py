"""What the sink's core has to say. The shell takes each event in turn and acts on it."""

from typing import NamedTuple

from .selection import Selection


class Publish(NamedTuple):
    """Send this broadcast to the relays."""

    payload: bytes


class Searched(NamedTuple):
    """A round has had its last slot, which makes room for another. Its result may come later."""

    round: int
    slots: int


class Decided(NamedTuple):
    """A round has its result. Its winners hear of it only after a call to `tell`."""

    selection: Selection


class Amended(NamedTuple):
    """A message came after its round was decided, and this is the round as it stands now."""

    selection: Selection


class Warned(NamedTuple):
    """Something happened that belongs in the record of the run.

    It is `urgent` if it slows the run for as long as it lasts, so that the user should hear now.
    """

    text: str
    urgent: bool = False


class Waiting(NamedTuple):
    """The sink has made no progress for a while, and this is what it waits for."""

    text: str


class Ended(NamedTuple):
    """The relays have been told that the run is over."""


class Ousted(NamedTuple):
    """Another sink was on this run first, so this one must stop."""

    rival: str


SinkEvent = Publish | Searched | Decided | Amended | Warned | Waiting | Ended | Ousted
