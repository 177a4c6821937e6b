"""Playing the kit against many faulty stand-ins at once, in one process.

As a program, it gives each chosen fault a whole run, up to its first failure. It reports any fault
that is missed, or blamed on a clause that it does not break:

    PYTHONPATH=tests python tests/conformance/hunt.py ['node/*' 'sink/no-clip' ...]
"""

import asyncio
import sys
import tempfile
from fnmatch import fnmatchcase
from pathlib import Path

from mutants.faults import BY_NAME

from relaysplit.conformance.harness.cases import choose
from relaysplit.conformance.harness.peer import Patience
from relaysplit.conformance.harness.runner import judge_program
from relaysplit.conformance.reports import as_text
from relaysplit.conformance.suites import SUITES

AT_ONCE = 8
# Many faults show only as silence, so this much is waited out. A busy machine gets a second try.
BRISK, AMPLE = Patience(1.5, 3), Patience(8, 20)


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
                if found and found.clause in fault.clauses and not crashed:
                    return
            wrong[fault.name] = as_text(found) if found else "not caught"

    await asyncio.gather(*map(play, faults))
    return wrong


if __name__ == "__main__":
    globs = sys.argv[1:] or ["*"]
    chosen = [
        f for f in BY_NAME.values() if any(fnmatchcase(f"{f.role}/{f.name}", g) for g in globs)
    ]
    with tempfile.TemporaryDirectory() as scratch:
        found = asyncio.run(misjudged(chosen, Path(scratch), whole=True))
    for name, text in found.items():
        print(f"{name}: {text}\n")
    print(f"{len(chosen) - len(found)} of {len(chosen)} caught, with the right clause first")
    sys.exit(bool(found))
