"""MkDocs hooks that make a site of pages which are written to be read in the repository.

The README becomes the home page, and each file or folder outside docs/ that a page links to gets
a page under checkout/. A link to one that does not exist is left alone, for MkDocs to report.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
LINK = re.compile(r'(?:(?<=\]\()|(?<=src="))[\w./-]+(?=[#)"])')
LANGUAGES = {".py": "python", ".c": "c", ".h": "c", ".toml": "toml", ".yaml": "yaml"}
# Larger files, such as test vectors, are not for reading on a page.
SHOWN_BYTES = 20_000


def on_files(files: Files, config: MkDocsConfig) -> Files:
    def add(uri: str, content: str | bytes) -> str:
        if not files.get_file_from_path(uri):
            files.append(File.generated(config, uri, content=content))
        return uri

    def uri_of(target: Path) -> str:
        if target == ROOT / "README.md":
            return "index.md"
        if target.is_relative_to(DOCS) and target.suffix != ".py":
            return str(target.relative_to(DOCS))
        uri = f"checkout/{target.relative_to(ROOT)}"
        if target.is_file() and not (target.suffix in LANGUAGES and is_small(target)):
            return add(uri, target.read_bytes())
        return add(f"{uri}.md", listing(target))

    def for_site(source: Path, uri: str) -> str:
        def relink(link: re.Match[str]) -> str:
            target = (source.parent / link[0]).resolve()
            here = (DOCS / uri).parent
            return os.path.relpath(DOCS / uri_of(target), here) if target.exists() else link[0]

        # GitHub needs a bar in a table's code escaped, and MkDocs would show the backslash.
        text = re.sub(r"(?m)^ *\|.*", unescape_bars, source.read_text("utf-8"))
        return LINK.sub(relink, text)

    for page in files.documentation_pages():
        page.content_string = for_site(DOCS / page.src_uri, page.src_uri)
    add("index.md", for_site(ROOT / "README.md", "index.md"))
    return files


def unescape_bars(row: re.Match[str]) -> str:
    return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])


def is_small(path: Path) -> bool:
    return path.stat().st_size <= SHOWN_BYTES


def listing(target: Path) -> str:
    """A page that shows a file, or the source files in a folder. Search leaves it out."""
    parts = ["---\nsearch:\n  exclude: true\n---", f"# `{target.relative_to(ROOT)}`"]
    for path in sorted(target.glob("*.*")) if target.is_dir() else [target]:
        if path != target:
            parts.append(f"## `{path.name}`")
        if path.suffix in LANGUAGES and is_small(path):
            parts.append(f"````{LANGUAGES[path.suffix]}\n{path.read_text('utf-8')}````")
    return "\n\n".join(parts)
