import contextlib
import sys

import pytest
from versions import RELEASES, Version, install


@pytest.fixture(scope="session", params=RELEASES, ids=lambda commit: commit[:7])
def released(request, tmp_path_factory):
    """A released version. Each pytest-xdist worker installs its own copy."""
    python = install(request.param, tmp_path_factory.mktemp("released"))
    with contextlib.closing(Version(python)) as version:
        yield version


@pytest.fixture(scope="session")
def today():
    with contextlib.closing(Version(sys.executable)) as version:
        yield version
