"""Playing the kit against many faulty stand-ins at once, in one process.

As a program, it gives each chosen fault a whole run, up to its first failure. It reports any fault
that is missed, or blamed on a clause that it does not break:

    PYTHONPATH=tests python tests/conformance/hunt.py [--own-case] ['node/*' 'sink/no-clip' ...]

With --own-case, a fault meets only the case that is meant to catch it. If every fault of a sink is
chosen, the program also reports each check on a sink that none of them made fail.
"""

import ast
import asyncio
import contextlib
import sys
import tempfile
from fnmatch import fnmatchcase
from pathlib import Path

from mutants.faults import BY_NAME

from relaysplit import conformance
from relaysplit.conformance.harness.cases import Failure, choose, require
from relaysplit.conformance.harness.peer import Patience
from relaysplit.conformance.harness.runner import judge_program
from relaysplit.conformance.reports import as_text
from relaysplit.conformance.suites import SUITES

AT_ONCE = 8
# Many faults show only as silence, so this much is waited out. A busy machine gets a second try.
BRISK, AMPLE = Patience(1.5, 3), Patience(8, 20)
KIT = Path(conformance.__file__).parent
# The files whose checks are made only on sinks.
SINK_CHECKS = ("sink/*.py", "harness/as_relays.py", "harness/sink_record.py")


class Caught(Exception):
    pass


async def first_finding(fault, command, cases, patience):
    def told(finding):
        # In a whole run, a warning on the way does not hide the failure that is looked for.
        if finding.verdict == "fail" or (finding.clause and finding.case.id == fault.case):
            raise Caught(finding)

    try:
        await judge_program(fault.role, command, cases, patience, told)
    except Caught as caught:
        return caught.args[0]
    return None


async def misjudged(faults, folder, whole=False):
    """For each fault that the kit misses or blames on the wrong clause, what it said."""
    room, wrong = asyncio.Semaphore(AT_ONCE), {}

    async def play(fault):
        cases = choose(SUITES[fault.role], [] if whole else [fault.case])
        async with room:
            command = fault.build(folder / f"{fault.role}-{fault.name}")
            for patience in (AMPLE,) if whole else (BRISK, AMPLE):
                found = await first_finding(fault, command, cases, patience)
                # A stand-in that crashes because of a bad edit must not count as caught.
                crashed = found and "Traceback" in found.output and "dies" not in fault.name
                # The tests count a sink's faults by their first clause, so its own case names that.
                right = fault.clauses[: None if whole or fault.role == "node" else 1]
                if found and found.clause in right and not crashed:
                    return
            wrong[fault.name] = as_text(found) if found else "not caught"

    await asyncio.gather(*map(play, faults))
    return wrong


@contextlib.contextmanager
def checks_that_never_fail():
    """Gives the file and line of each check on a sink, and takes out those that fail meanwhile."""
    left = {
        (str(path), node.lineno)
        for glob in SINK_CHECKS
        for path in KIT.glob(glob)
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") in ("require", "Failure", "Silence")
    }
    sound = Failure.__init__

    def noting(failure, *details):
        frame = sys._getframe(1)
        frame = frame.f_back if frame.f_code is require.__code__ else frame
        left.discard((frame.f_code.co_filename, frame.f_lineno))
        sound(failure, *details)

    Failure.__init__ = noting
    try:
        yield left
    finally:
        Failure.__init__ = sound


if __name__ == "__main__":
    globs = [word for word in sys.argv[1:] if word != "--own-case"] or ["*"]
    chosen = [
        f for f in BY_NAME.values() if any(fnmatchcase(f"{f.role}/{f.name}", g) for g in globs)
    ]
    with tempfile.TemporaryDirectory() as scratch, checks_that_never_fail() as idle:
        found = asyncio.run(misjudged(chosen, Path(scratch), "--own-case" not in sys.argv))
    for name, text in found.items():
        print(f"{name}: {text}\n")
    print(f"{len(chosen) - len(found)} of {len(chosen)} caught, with the right clause first")
    if any(fault.role == "sink" and fault not in chosen for fault in BY_NAME.values()):
        idle.clear()
    for path, line in sorted(idle):
        print(f"no fault fails the check at {path}:{line}")
    sys.exit(bool(found or idle))
