"""Running a user's own policy from a command."""

import contextlib
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from types import FrameType

from ..protocol.limits import PATIENCE_SECONDS
from ..protocol.policies.hosting import call
from ..protocol.policies.own import is_own
from ..testbed.own_policy import load_policy


def load_given_policy(arguments: Namespace) -> None:
    """Load the policy that the command line names. Call it before reading `arguments.options`."""
    if "policy" in arguments.given:
        arguments.given["policy"] = load_policy(arguments.given["policy"])


@contextlib.contextmanager
def watching(*policies: str) -> Iterator[None]:
    """Within this, a call into a user's policy that does not return raises TimeoutError in it.

    It looks at the stack once a second, so the calls themselves cost no more.
    """
    watched: FrameType | None = None
    seconds = 0

    def look(number: int, frame: FrameType | None) -> None:
        nonlocal watched, seconds
        while frame and frame.f_code is not call.__code__:
            frame = frame.f_back
        watched, seconds = frame, seconds + 1 if frame and frame is watched else 0
        # Making the policy may take as long as it likes, and so may a debugger's prompt.
        exempt = not frame or isinstance(frame.f_locals["function"], type) or sys.gettrace()
        if seconds >= PATIENCE_SECONDS and not exempt:
            raise TimeoutError(f"one call of the policy has lasted {seconds} s")

    if not any(map(is_own, policies)):
        yield
        return
    earlier = signal.signal(signal.SIGALRM, look)
    timer = signal.setitimer(signal.ITIMER_REAL, 1, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, earlier)
