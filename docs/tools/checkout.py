"""MkDocs hooks that make a site of pages which are written to be read in the repository.

The README becomes the home page, and each file or folder outside docs/ that a page links to gets
a page under checkout/. A link to one that does not exist is left alone, for MkDocs to report.
"""

import logging
import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
LINK = re.compile(r'(?:(?<=\]\()|(?<=src="))[\w./-]+(?=[#)"])')
PICTURE = re.compile(r'<img [^>]*src="([\w./-]+)"')
LANGUAGES = {".py": "python", ".c": "c", ".h": "c", ".toml": "toml", ".yaml": "yaml"}
# Larger files, such as test vectors, are not for reading on a page.
SHOWN_BYTES = 20_000

log = logging.getLogger("mkdocs.hooks.checkout")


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
        if target.is_file() and not is_shown(target):
            return add(uri, target.read_bytes())
        for path in files_in(target):
            if not is_shown(path):
                uri_of(path)
        return add(f"{uri}.md", listing(target))

    def for_site(source: Path, uri: str) -> str:
        def relink(link: re.Match[str]) -> str:
            target = (source.parent / link[0]).resolve()
            here = (DOCS / uri).parent
            return os.path.relpath(DOCS / uri_of(target), here) if target.exists() else link[0]

        # GitHub needs a bar in a table's code escaped, and MkDocs would show the backslash.
        text = re.sub(r"(?m)^ *\|.*", unescape_bars, source.read_text("utf-8"))
        for picture in PICTURE.findall(text):  # MkDocs does not look into HTML.
            if not (source.parent / picture).is_file():
                log.warning("%s shows the picture %s, which does not exist", uri, picture)
        return LINK.sub(relink, text)

    for page in files.documentation_pages():
        page.content_string = for_site(DOCS / page.src_uri, page.src_uri)
    add("index.md", for_site(ROOT / "README.md", "index.md"))
    return files


def unescape_bars(row: re.Match[str]) -> str:
    return re.sub(r"`[^`]*`", lambda code: code[0].replace(r"\|", "|"), row[0])


def is_shown(path: Path) -> bool:
    return path.suffix in LANGUAGES and path.stat().st_size <= SHOWN_BYTES


def files_in(target: Path) -> list[Path]:
    """A folder's files, apart from hidden ones and built programs, or else the file itself."""
    return sorted(filter(Path.is_file, target.glob("[!.]*.*"))) if target.is_dir() else [target]


def listing(target: Path) -> str:
    """A page that shows a file, or the source files in a folder. Search leaves it out."""
    parts = ["---\nsearch:\n  exclude: true\n---", f"# `{target.relative_to(ROOT)}`"]
    for path in files_in(target):
        if path != target:
            parts.append(f"## `{path.name}`")
        if is_shown(path):
            parts.append(f"````{LANGUAGES[path.suffix]}\n{path.read_text('utf-8')}````")
        else:
            parts.append(f"[Open the file]({target.name}/{path.name})")
    return "\n\n".join(parts)
