"""Today's code and the released code, each behind the same small interface."""

import io
import json
import site
import subprocess
import sysconfig
import tomllib
import venv
import zipfile
from pathlib import Path

import pytest
from support import ROOT

# To hold the code to a new release, add its commit here, and test what it added with `since`.
# A test runs against each of them unless it says otherwise.
RELEASES = {
    "5f471f7": "5f471f761c019d4637546a0134131ccfe2a6f76f",
    "7e94df5": "7e94df54c15b8973f132f015d7f984abe7b200cf",
}

PROGRAMS = Path(__file__).parent / "programs"

TOO_NARROW = (
    "the interval of the mean slots takes rounds as independent, so on this slow channel it is too "
    "narrow, and --ci stops too soon: compare several seeds"
)
TOO_SHORT = (
    "the rounds change too slowly for so short a run to give the mean slots an interval: run at "
    "least 1,000 rounds"
)


def since(name):
    """Mark a test of something that this release added."""
    names = list(RELEASES)
    return pytest.mark.parametrize("released", names[names.index(name) :], indirect=True)


def before(name):
    """Mark a test of how today's code treats releases that lack what this one added."""
    names = list(RELEASES)
    return pytest.mark.parametrize("released", names[: names.index(name)], indirect=True)


class Version:
    """One version of relaysplit, known by the Python that imports it."""

    def __init__(self, python, name):
        self.python, self.name = str(python), name
        self._commands = None

    def start(self, children, *words):
        """Start a command in a process of its own, which ends with the test."""
        command = [self.python, "-P", "-m", "relaysplit.cli", *map(str, words)]
        return children.start(words[0], command)

    def text(self, *words):
        """What a command prints. It must succeed."""
        if self._commands is None:
            self._commands = subprocess.Popen(
                [self.python, "-P", PROGRAMS / "commands.py"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        try:
            print(json.dumps(list(map(str, words))), file=self._commands.stdin, flush=True)
            answer = self._commands.stdout.readline()
            assert answer, f"{words} crashed: see its standard error"
        except BaseException:
            self.close()  # Or the next command would be given this one's answer.
            raise
        code, printed = json.loads(answer)
        assert code == 0, f"{words} exited with {code}: {printed}"
        return printed

    def json(self, *words):
        return json.loads(self.text(*words, "--json"))

    def export(self, store, *words):
        return [json.loads(line) for line in self.text("export", store, *words).splitlines()]

    def program(self, name, *words):
        """What one of the programs in `programs/` prints, as JSON."""
        command = [self.python, "-P", PROGRAMS / name, *map(str, words)]
        return json.loads(subprocess.check_output(command, timeout=120))

    def close(self):
        if self._commands:
            with self._commands:
                self._commands.kill()
            self._commands = None


def install(commit, folder):
    """Install a commit in a virtual environment of its own, with no network, and give its Python.

    The processes that `run` starts use the same Python, so they get the same code. The environment
    borrows our libraries through a .pth file. Python does not read the .pth files of a folder that
    is added in this way, so an editable install of today's code stays out of it.
    """
    archive = zipfile.ZipFile(io.BytesIO(_archive(commit)))
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    ours = [*site.getsitepackages(), *[site.getusersitepackages()] * bool(site.ENABLE_USER_SITE)]
    (packages / "libraries.pth").write_text("\n".join(ours))

    code = packages / "relaysplit"
    archive.extractall(code, [name for name in archive.namelist() if not name.startswith("tests/")])
    # As a namespace package, it would be merged with an ordinary install of today's code.
    (code / "__init__.py").touch()

    number = tomllib.loads((code / "pyproject.toml").read_text())["project"]["version"]
    metadata = packages / f"relaysplit-{number}.dist-info/METADATA"
    metadata.parent.mkdir()
    metadata.write_text(f"Metadata-Version: 2.1\nName: relaysplit\nVersion: {number}\n")

    python = folder / "bin/python"
    subprocess.run([python, "-m", "compileall", "-q", code], check=True)
    return python


def unpack(commit, prefix, folder):
    """Write the files of a commit that are below `prefix`, and give the folder that has them."""
    archive = zipfile.ZipFile(io.BytesIO(_archive(commit)))
    archive.extractall(folder, [name for name in archive.namelist() if name.startswith(prefix)])
    return folder / prefix


def _archive(commit):
    try:
        done = subprocess.run(
            ["git", "-C", ROOT, "archive", "--format=zip", commit], capture_output=True
        )
    except FileNotFoundError:
        pytest.skip("git is not installed, so the released code cannot be read from the history")
    if done.returncode:
        why = done.stderr.decode(errors="replace").partition("\n")[0]
        pytest.skip(f"the history does not have the released commit {commit[:7]} ({why})")
    return done.stdout


def assert_kept(released, today):
    """Today's JSON has every released key with its released value. It may have more keys."""
    assert released, "the released code gave nothing to compare"
    changes = list(_changes(released, today, "output"))
    assert not changes, "\n".join(changes[:10])


def assert_summary_kept(released, today):
    """Where a release warned that its interval was too narrow for a slow channel, these short runs
    now have none, and another warning in that one's place. Nothing else may differ.
    """
    if TOO_NARROW in (warnings := released["warnings"]):
        warnings = [TOO_SHORT if warning == TOO_NARROW else warning for warning in warnings]
        released = released | {"ci95": None, "warnings": warnings}
    assert_kept(released, today)


def _changes(old, new, place):
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key in new:
                yield from _changes(old[key], new[key], f"{place}.{key}")
            else:
                yield f"{place}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _changes(*pair, f"{place}[{index}]")
    elif old != new:
        yield f"{place} was {old!r:.300} and is now {new!r:.300}"
