"""The real `Sink`, `serve` and `Relay`, run through seeded schedules of faults in simulated time.

A seed fixes a plan (`plan.py`). The driver (`driver.py`) carries it out on an event loop that never
sleeps (`loop.py`) and a network in memory (`network.py`). What was sensed, sent and told goes into
a record (`record.py`), which is all that the judge (`judge.py`) sees.
"""

from .driver import play
from .judge import judge
from .plan import Plan


def check(seed, clock):
    """Play one schedule and judge it. Gives a count of the situations that it covered."""
    try:
        plan = Plan(seed, clock)
        return judge(plan, play(plan))
    except Exception as error:
        raise AssertionError(f"{clock} schedule {seed}: {error!r}") from error
