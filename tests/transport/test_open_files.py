"""The limit on open files, under a stand-in for the rules of macOS."""

import resource

import pytest

from relaysplit.protocol import RunFailed
from relaysplit.transport.open_files import allow_all_connections, allow_connections

MOST = 10_240


@pytest.fixture
def limits(monkeypatch):
    """The hard limit is unlimited, and yet the soft one may not pass the kernel's own."""
    limits = [256, resource.RLIM_INFINITY]

    def set_limits(_, wanted):
        if not 0 <= wanted[0] <= MOST:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = wanted

    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", set_limits)
    return limits


def test_a_broker_gets_nearly_all_that_the_kernel_allows(limits):
    allow_all_connections()
    assert 0.9 * MOST <= limits[0] <= MOST and limits[1] == resource.RLIM_INFINITY


def test_the_limit_that_is_in_the_way_is_named(limits):
    allow_connections(5_000)
    assert limits[0] == 5_100
    with pytest.raises(RunFailed, match=r"need 20,100 open files.*kern\.maxfilesperproc"):
        allow_connections(20_000)
