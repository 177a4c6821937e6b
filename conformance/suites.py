"""The cases for each role."""

from collections.abc import Sequence

from . import relay, sink
from .harness.cases import Case

SUITES: dict[str, Sequence[Case]] = {"node": relay.CASES, "sink": sink.CASES}
