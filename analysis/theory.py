"""The paper's results as functions. Without `nodes`, a result is the limit for large n."""

import math
from functools import lru_cache

import numpy as np

from ..protocol.errors import BadInput
from ..protocol.policies import Scheme, make_policy
from ..protocol.policies.formulas import Expectation, Formulas
from .collisions import (
    first_busy_slot,
    idle_phase,
    limit_means,
    resolution_distribution,
    resolution_slots,
)
from .markov import markov_mean_slots, markov_mean_slots_for_two
from .numerics import Floats, best_load, check, check_count
from .timer import timer_failure, timer_load

LEMMA, LIMIT = "Lemma 1", "limit for large n"
MAX_TERMS = 1_000
MAX_QUANTILE = 1 - 1e-12
# Every Q has its optimum between these loads.
_OPTIMUM_RANGE = (1.0, 1.5)
# From this Q on, at loads near the optimum, each further winner costs the same number of slots.
_STEADY_SELECT = 64


def mean_slots(load: float, select: int = 1) -> float:
    """The mean slots to select the best Q, by the recursive forms of Theorems 1, 2 and 3."""
    check(load, select)
    return limit_means(load, select)[-1]


def finite_mean_slots(nodes: int, load: float) -> float:
    """The mean slots to select the best of n relays, by Lemma 1."""
    check(load, nodes=nodes)
    chances = first_busy_slot(load, nodes)
    waits = np.arange(1, len(chances) + 1)[:, None]
    return float((chances * (waits + resolution_slots(chances.shape[1]))).sum())


@lru_cache(maxsize=1024)
def optimal_load(select: int = 1) -> float:
    """The load that minimises `mean_slots`, to five digits."""
    return best_load(lambda load: mean_slots(load, select), *_OPTIMUM_RANGE)


def lower_bounds(load: float, terms: int = 4) -> tuple[float, float]:
    """The first `terms` terms of Theorem 1's recursive form, and of its non-recursive form."""
    check(load)
    check_count("terms", terms, MAX_TERMS)
    return limit_means(load, 1, terms)[0], markov_mean_slots(load, terms)


def upper_bound(load: float, tangent: float = 2.0) -> float:
    """Corollary 1, where `tangent` is its k_0."""
    check(load)
    if not math.e / 2 <= tangent < math.inf:
        raise BadInput(f"Corollary 1 needs a finite k_0 of at least e/2, not {tangent}")
    return load / (tangent * math.log(2)) + math.log2(2 * tangent / math.e) + idle_phase(load)


def table(up_to: int = 6) -> list[dict[str, object]]:
    """Table I. `improvement` is the share of slots saved over Q selections of one relay."""
    check(select=up_to)
    single = mean_slots(optimal_load())
    rows: list[dict[str, object]] = []
    for select in range(1, up_to + 1):
        load = optimal_load(select)
        slots = mean_slots(load, select)
        saved = 1 - slots / (select * single) if select > 1 else None
        rows.append({"select": select, "load": load, "mean_slots": slots, "improvement": saved})
    return rows


def fcfs_limit() -> dict[str, float]:
    """The optimal `load` as Q grows without bound, and the `selections_per_slot` there."""

    def slots_per_selection(load: float) -> float:
        *_, before, after = limit_means(load, _STEADY_SELECT)
        return after - before

    load = best_load(slots_per_selection, *_OPTIMUM_RANGE)
    return {"load": load, "selections_per_slot": 1 / slots_per_selection(load)}


def slot_distribution(load: float, nodes: int | None = None) -> Floats:
    """For Q = 1, the chance that a round takes s slots, at index s. Not in the paper.

    A round takes i + j slots. Slot i is the first that is not idle, and the relays in it need j
    more to be split until one is alone. `collisions.py` gives the chances of both.
    """
    check(load, nodes=nodes)
    first = first_busy_slot(load, nodes)
    joint = first @ resolution_distribution(first.shape[1])
    waits, splits = np.indices(joint.shape)
    return np.asarray(np.bincount((waits + 1 + splits).ravel(), joint.ravel()), dtype=np.float64)


def deadline(load: float, quantile: float = 0.999, nodes: int | None = None) -> int:
    """For Q = 1, the fewest slots within which a round ends with a chance of `quantile`."""
    _check_quantile(quantile)
    # The sum starts with the longest rounds, so that their tiny chances are not rounded away.
    longer = np.cumsum(slot_distribution(load, nodes)[:1:-1])
    return 1 + int((longer > 1 - quantile).sum())


def describe(
    select: int = 1,
    load: float | None = None,
    nodes: int | None = None,
    quantile: float = 0.999,
    terms: int = 4,
) -> dict[str, object]:
    """Every result for one setting, ready for JSON. docs/reference/formulas.md lists the keys."""
    check(load, select, nodes)
    check_count("terms", terms, MAX_TERMS)
    _check_quantile(quantile)
    load = optimal_load(select) if load is None else load
    expected = splitting_slots(load, select, nodes)
    if expected is None:
        raise BadInput(f"cannot select {select} of {nodes} relays")
    facts: dict[str, object] = {
        "select": select,
        "nodes": nodes,
        "load": load,
        "mean_slots": expected[0],
        "basis": expected[1],
        "optimal_load": optimal_load(select),
        "limit_recursive": mean_slots(load, select),
    }
    if select == 2:
        facts["limit_markov"] = markov_mean_slots_for_two(load)
    if select == 1:
        recursive, markov = lower_bounds(load, terms)
        slots = deadline(load, quantile, nodes)
        chances = slot_distribution(load, nodes)[1 : slots + 1].tolist()
        facts |= {
            "limit_markov": markov_mean_slots(load),
            "terms": terms,
            "lower_bound_recursive": recursive,
            "lower_bound_markov": markov,
            "upper_bound": upper_bound(load),
            "quantile": quantile,
            "deadline": slots,
            "distribution": {str(count): chance for count, chance in enumerate(chances, start=1)},
        }
    return facts


def splitting_slots(load: float, select: int, nodes: int | None) -> Expectation | None:
    """The paper's closest result for a setting, and its name. There is none for Q > n."""
    if nodes is not None and select > nodes:
        return None
    if select == 1 and nodes is not None:
        return finite_mean_slots(nodes, load), LEMMA
    return mean_slots(load, select), LIMIT


FORMULAS = Formulas(optimal_load, splitting_slots, timer_load, timer_failure)


def expected_slots(
    scheme: Scheme, select: int, load: float, nodes: int | None
) -> Expectation | None:
    """The mean to set beside a measured one, and its basis, or None if the policy has no formula.

    It assumes the right law, the right n and a clean radio. A measured mean above it therefore
    shows what a wrong assumption or radio errors cost.
    """
    return make_policy(scheme).expected_slots(FORMULAS, select, load, nodes)


def expected_failures(scheme: Scheme, select: int, load: float, nodes: int | None) -> float | None:
    """The share of aborted rounds under the same assumptions, or None if there is no formula."""
    return make_policy(scheme).expected_failures(FORMULAS, select, load, nodes)


def _check_quantile(quantile: float) -> None:
    if not 0 < quantile <= MAX_QUANTILE:
        raise BadInput(f"the quantile must be above 0 and at most 1 - 1e-12, not {quantile}")
