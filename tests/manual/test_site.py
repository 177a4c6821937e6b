"""What docs/tools/checkout.py adds to the strict build of the site."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT

pytest.importorskip("mkdocs")


def build(root, readme):
    shutil.copytree(ROOT / "docs/tools", root / "docs/tools")
    settings = ["site_name: x", "use_directory_urls: false", "hooks: [docs/tools/checkout.py]"]
    (root / "mkdocs.yml").write_text("\n".join(settings))
    (root / "README.md").write_text(readme)
    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


def test_a_missing_picture_fails_the_build(tmp_path):
    done = build(tmp_path, '<img src="docs/gone.svg" width="640">')
    assert done.returncode == 1 and "docs/gone.svg" in done.stderr


def test_a_folders_page_leads_to_the_files_that_it_does_not_show(tmp_path):
    (tmp_path / "vectors").mkdir()
    (tmp_path / "vectors/keys.json").write_text("[1]")
    done = build(tmp_path, "[vectors](vectors)")
    assert done.returncode == 0, done.stderr
    assert "vectors/keys.json" in (tmp_path / "site/checkout/vectors.html").read_text()
    assert (tmp_path / "site/checkout/vectors/keys.json").read_text() == "[1]"
