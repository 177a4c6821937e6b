"""The other tests of this folder mean nothing unless each side really runs its own code."""

from pathlib import Path

import psutil
import pytest
from support import wait_until
from versions import assert_kept, install

pytestmark = pytest.mark.long


def test_each_version_imports_only_its_own_code(released, today):
    home = Path(released.python).parents[1]
    old, new = released.program("origins.py"), today.program("origins.py")
    assert len(old["files"]) > 50
    for path in (*old["files"], *old["search_path"], old["metadata"]):
        assert Path(path).is_relative_to(home)
    assert not [finder for finder in old["finders"] if "relaysplit" in finder]
    assert not [path for path in new["files"] if Path(path).is_relative_to(home)]


def test_the_processes_of_a_released_run_are_released_too(released, children, tmp_path):
    run = released.start(children, "run", "--nodes", 1, "--rounds", 10**6, "--out", tmp_path)

    def pythons():
        commands = [child.cmdline() for child in psutil.Process(run.pid).children()]
        found = {words[-1]: words[0] for words in commands if words}
        return found if {"sink", "node"} <= found.keys() else None

    found = wait_until(pythons, "the sink and the relay to start")
    assert found["sink"] == found["node"] == released.python


def test_a_missing_history_or_git_is_a_skip_with_a_reason(tmp_path, monkeypatch):
    with pytest.raises(pytest.skip.Exception, match="history"):
        install("0" * 40, tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(pytest.skip.Exception, match="git is not installed"):
        install("0" * 40, tmp_path)


def test_a_comparison_allows_new_keys_and_nothing_else():
    assert_kept({"a": [{"b": None}]}, {"a": [{"b": None, "new": 1}], "new": 2})
    for changed in ({}, {"a": []}, {"a": [{}]}, {"a": [{"b": 0}]}, {"a": [{"b": None}] * 2}):
        with pytest.raises(AssertionError):
            assert_kept({"a": [{"b": None}]}, changed)
