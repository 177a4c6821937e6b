import contextlib
import functools
import sys

import pytest
from versions import RELEASES, Version, install


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    """Gives a release by its name. Each pytest-xdist worker installs its own copy, once."""
    with contextlib.ExitStack() as stack:

        @functools.cache
        def version(name):
            python = install(RELEASES[name], tmp_path_factory.mktemp("released"))
            return stack.enter_context(contextlib.closing(Version(python, name)))

        yield version


@pytest.fixture(params=RELEASES)
def released(request, installed):
    return installed(request.param)


@pytest.fixture(scope="session")
def today():
    with contextlib.closing(Version(sys.executable, "today")) as version:
        yield version
