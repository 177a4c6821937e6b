"""From a store to a report's files."""

import io
from importlib.util import find_spec
from pathlib import Path

from ..protocol.errors import BadInput, RunFailed
from ..testbed.sweep.store import is_sweep
from .spreadsheet import write_csv


def write_report(
    store: Path, out: Path | None = None, number: int | None = None, png: bool = False
) -> list[Path]:
    """Write the page, and each figure's files. Returns their paths, the page's first.

    `out` is a folder, or an HTML file whose figures go in a folder of its name. `number` is the
    round of a run to draw.
    """
    if not find_spec("matplotlib"):
        raise RunFailed("reports need matplotlib: pip install matplotlib, or the `report` extra")
    from .page import GENERATOR, page
    from .run import run_content
    from .style import render, styled
    from .sweep import sweep_content

    if number is not None and is_sweep(store):
        raise BadInput(f"--show-round needs a run's store, and {store} is a sweep's")
    index, folder = _places(store, out)
    is_ours = index.is_file() and GENERATOR.encode() in index.read_bytes()
    with styled():
        content = sweep_content(store) if is_sweep(store) else run_content(store, number)
        made = {
            c.name: render(c.figure, ["pdf", "png"] if png else ["pdf"]) for c in content.charts
        }
    for chart in content.charts:
        write_csv(chart.data, text := io.StringIO())
        made[chart.name]["csv"] = text.getvalue().encode("utf-8-sig")  # Excel needs the BOM.
    files = {index: page(content, made).encode(errors="replace")} | {
        folder / f"{name}.{kind}": data for name in made for kind, data in made[name].items()
    }
    for path in files:
        if path.exists() and not is_ours:
            raise BadInput(f"{path} exists and is not from an earlier report: choose another --out")
    try:
        for path, data in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    except OSError as error:
        raise RunFailed(f"cannot write {path}: {error.strerror}") from None
    return list(files)


def _places(store: Path, out: Path | None) -> tuple[Path, Path]:
    """The page, and the folder of its figures."""
    folder = out or store.parent / f"{store.stem}-report"
    if folder.suffix.lower() in (".html", ".htm"):
        return folder, folder.with_name(f"{folder.stem}-figures")
    if folder.is_file():
        raise BadInput(f"{folder} is a file: give --out a folder, or a name that ends in .html")
    return folder / "index.html", folder
