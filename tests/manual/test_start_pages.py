"""The Start pages, followed as a newcomer would: from a checkout, with their own install."""

import os
import re
import shlex
import shutil
import subprocess

import pytest
from support import ROOT

PAGES = ["how-it-works.md", "first-run.md", "python.md"]
NEXT = "== the next block =="


def steps(page):
    """Each block of code with its language, and the output that the page shows for it."""
    blocks = re.findall(
        r"^```(\w*)\n(.*?)^```", (ROOT / "docs/start" / page).read_text(), re.M | re.S
    )
    for (language, code), (following, shown) in zip(blocks, [*blocks[1:], ("", "")], strict=False):
        if language != "text":
            yield language, code, shown if following == "text" else ""


def test_no_start_page_is_left_out():
    assert sorted(PAGES) == sorted(page.name for page in (ROOT / "docs/start").iterdir())


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_commands_and_programs_print_what_the_pages_show(tmp_path):
    for name in subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    played = [step for page in PAGES for step in steps(page)]
    commands = [code for language, code, _ in played if language == "sh"]
    programs = [code for language, code, _ in played if language == "python"]
    assert [code for _, code, _ in played] == commands + programs

    (tmp_path / "lesson.py").write_text(f"print({NEXT!r})\n".join(programs))
    script = f"echo {shlex.quote(NEXT)}\n".join([*commands, "python lesson.py"])
    done = subprocess.run(
        ["bash", "-euc", script],
        cwd=tmp_path,
        env=os.environ | {"PIP_CONSTRAINT": str(ROOT / "constraints.txt")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for (_, code, shown), printed in zip(played, done.stdout.split(NEXT), strict=True):
        lines = iter(printed.splitlines())
        assert all(line in lines for line in shown.splitlines()), f"{code}\n{printed}"
