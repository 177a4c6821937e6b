"""A deprecated call from our own code fails the tests. One made inside a library does not."""

import subprocess
import sys

import pytest

# Warns as a deprecated function does, when it is called from the named module.
CALL = "import warnings; warnings.warn_explicit('old', DeprecationWarning, 'x.py', 1, {module!r})"


def test_in_the_process_of_the_tests():
    with pytest.raises(DeprecationWarning):
        exec(CALL.format(module="relaysplit.collector.store"))


@pytest.mark.parametrize(("module", "code"), [("relaysplit.collector.store", 1), ("amqtt", 0)])
def test_in_a_process_that_a_test_starts(children, module, code):
    command = [sys.executable, "-c", CALL.format(module=module)]
    assert subprocess.run(command, capture_output=True).returncode == code
    assert children.start("a role", command).wait(60) == code
