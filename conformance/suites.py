"""The cases for each role, in the order in which they are played.

A case relies only on what earlier cases have tested, so that the first failure names the cause.
"""

from collections.abc import Sequence

from . import (
    relay_answers,
    relay_basics,
    relay_draws,
    relay_ends,
    relay_format,
    relay_laws,
    relay_link,
    relay_malformed,
    relay_options,
    relay_parallel,
    relay_polls,
    relay_privacy,
    relay_quiet,
    relay_record,
    relay_sizes,
    relay_windows,
    sink_best_q,
    sink_ends,
    sink_format,
    sink_link,
    sink_lockstep,
    sink_members,
    sink_options,
    sink_policies,
    sink_quiet,
    sink_rounds,
    sink_sizes,
)
from .cases import Case


def _brought_forward(cases: list[Case], before: dict[str, str]) -> list[Case]:
    """Move each case whose id is a key to just before the case that is its value."""
    for id, later in before.items():
        ids = [case.id for case in cases]
        cases.insert(ids.index(later), cases.pop(ids.index(id)))
    return cases


# Cases that others, in earlier files, rely on: for long lines, numbers, orders or a sound draw.
_EARLY = {
    "format.4-kib": "optional.window",
    "format.numbers": "windows.deep",
    "ties.order": "ties.other-metrics",
    "ties.one-draw": "ties.climb",
    "ties.fair": "ties.climb",
    "laws.last-bit": "laws.discrete",
}
SUITES: dict[str, Sequence[Case]] = {
    "node": _brought_forward(
        [
            *relay_basics.CASES,
            *relay_answers.CASES,
            *relay_ends.CASES,
            *relay_windows.CASES,
            *relay_laws.CASES,
            *relay_record.CASES,
            *relay_format.CASES,
            *relay_malformed.CASES,
            *relay_sizes.CASES,
            *relay_draws.CASES,
            *relay_privacy.CASES,
            *relay_parallel.CASES,
            *relay_quiet.CASES,
            *relay_options.CASES,
            *relay_link.CASES,
            *relay_polls.CASES,
        ],
        _EARLY,
    ),
    "sink": [
        *sink_rounds.CASES,
        *sink_lockstep.CASES,
        *sink_members.CASES,
        *sink_format.CASES,
        *sink_link.CASES,
        *sink_best_q.CASES,
        *sink_options.CASES,
        *sink_policies.CASES,
        *sink_quiet.CASES,
        *sink_ends.CASES,
        *sink_sizes.CASES,
    ],
}
