"""Today's conformance kit on the sink that was written from the first release's specification."""

import json
import sys

import pytest
from support import relaysplit
from versions import RELEASES, unpack

# Where it breaks that specification too. It dies if the broker refuses a connection (G9), and
# announces n=0 once every member has left (G2).
BROKEN = {"link.refused": "G9", "members.all-leave": "G2", "members.nobody": "G2"}


@pytest.mark.long
@pytest.mark.timeout(480)
def test_the_first_stand_in_sink_fails_only_where_runs_go_wrong(tmp_path):
    sink = unpack(RELEASES["5f471f7"], "tests/mutants", tmp_path) / "sink.py"
    words = "conform", "sink", "--json", "--start-timeout", 60, "--", sys.executable, sink
    report = json.loads(relaysplit(*words, expect=1, timeout=440).stdout)
    failed = {case["id"]: case["clause"] for case in report["cases"] if case["verdict"] == "fail"}
    assert failed == BROKEN
    assert report["not_run"] == []


def test_the_released_ids_of_cases_still_choose_a_case(released, today):
    def ids(version):
        return {case["id"] for case in version.json("conform", "sink", "--list")["cases"]}

    assert set() < ids(released) <= ids(today)
