"""The formulas on which a policy may base its best load and its theory.

They need numpy, which a relay must not import. So `analysis/theory.py` supplies them, and passes
them to the policy. A formula that needs only `math` belongs in its policy's own module.
"""

from collections.abc import Callable
from typing import NamedTuple

# The mean slots of a round, and a few words that say where the figure comes from.
Expectation = tuple[float, str]


class Formulas(NamedTuple):
    """Each field is the function of the same name in `analysis/theory.py` or `timer.py`."""

    # (select)
    optimal_load: Callable[[int], float]
    # (load, select, nodes)
    splitting_slots: Callable[[float, int, int | None], Expectation | None]
    # (deadline, select)
    timer_load: Callable[[int, int], float]
    # (load, deadline, select, nodes)
    timer_failure: Callable[[float, int, int, int | None], float]
