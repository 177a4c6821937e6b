import asyncio
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import needs_mosquitto

from relaysplit.testbed.launch.brokers import start_broker
from relaysplit.testbed.launch.children import Children

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Every Python that a test starts runs tests/startup/sitecustomize.py first.
os.environ["PREFIX_UNDER_TEST"] = sys.prefix
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).with_name("startup")), os.environ.get("PYTHONPATH")])
)
# The tests start very many processes. These two settings spare each a third of its start.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def shared():
    """The folder of public traces beside the checkout, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "traces").is_dir():
        pytest.skip("the public traces are not in ../shared/traces")
    return folder


@pytest.fixture
def children():
    """Starts processes that end with the test."""
    with Children() as children:
        yield children


@pytest.fixture
def broker(children):
    """A private broker: Mosquitto where it is installed."""
    return asyncio.run(start_broker(children))


@pytest.fixture(params=[pytest.param("mosquitto", marks=needs_mosquitto), "amqtt"])
def each_broker(request, children):
    return asyncio.run(start_broker(children, request.param))
