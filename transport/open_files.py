"""The limit on open files, which every connection counts against. Children inherit it."""

import contextlib
import resource

from ..protocol.errors import RunFailed

SPARE = 100
PLENTY = 1 << 20


def allow_all_connections() -> None:
    """Raise this process's limit as far as it goes. macOS allows less than its hard limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    limit = PLENTY if hard == resource.RLIM_INFINITY else hard
    while limit > soft >= 0 and not _try(limit, hard):
        limit = limit * 9 // 10


def allow_connections(connections: int) -> None:
    """Raise this process's limit far enough, or say which limit to raise."""
    needed = connections + SPARE
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if (
        soft == resource.RLIM_INFINITY
        or soft >= needed
        or _try(needed, hard)
        or _try(needed, needed)
    ):
        return
    need = f"{connections:,} connections need {needed:,} open files"
    if hard == resource.RLIM_INFINITY:
        raise RunFailed(f"{need}, which the system refuses: on macOS, raise kern.maxfilesperproc")
    raise RunFailed(
        f"{need}, and the hard limit is {hard:,}: "
        f"raise it with `ulimit -n {needed}` as root, or as `nofile` in limits.conf or Docker"
    )


def _try(soft: int, hard: int) -> bool:
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
        return True
    return False
