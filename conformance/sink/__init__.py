"""The cases for a sink under test, in the order in which they are played.

A case relies only on what earlier cases have tested, so that the first failure names the cause.
"""

from . import (
    announced_windows,
    best_q,
    following,
    format,
    leaving,
    link,
    lockstep,
    members,
    parallel,
    pauses,
    policies,
    processes,
    quiet,
    rounds,
    searches,
    sizes,
    timed,
)

CASES = [
    *rounds.CASES,
    *lockstep.CASES,
    *members.CASES,
    *leaving.CASES,
    *processes.CASES,
    *format.CASES,
    *link.CASES,
    *best_q.CASES,
    *searches.CASES,
    *parallel.CASES,
    *timed.CASES,
    *pauses.CASES,
    *policies.CASES,
    *quiet.CASES,
    *announced_windows.CASES,
    *sizes.CASES,
    *following.CASES,
]
