"""The manual's reference pages name everything that the product prints, stores and accepts."""

import inspect
import re
import sqlite3
from contextlib import closing

import pytest
from support import ROOT

from relaysplit import load, run, simulate, sweep
from relaysplit.analysis import theory
from relaysplit.nodes import Relay, serve
from relaysplit.sink import Sink
from relaysplit.testbed.results.rows import COLUMNS
from relaysplit.transport import Broker


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def section(name, heading):
    return page(name).split(f"\n## {heading}\n")[1].split("\n## ")[0]


def unnamed(names, text):
    assert names
    return [name for name in names if f"`{name}`" not in text]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run(nodes=2, rounds=3, show_round=0, out=tmp_path_factory.mktemp("run"))


def test_every_exported_column_is_documented():
    assert not unnamed(COLUMNS, section("reference/formats.md", "A round"))


def test_every_key_of_a_summary_is_documented(result):
    summary = result.summary
    parts = summary["relays"][0], summary["latency_ms"], summary["round_shown"]["slots"][0]
    keys = [key for part in (summary, *parts) for key in part]
    assert not unnamed(keys, section("reference/formats.md", "The summary"))


def test_a_simulation_has_just_the_keys_of_the_first_table():
    table = section("reference/formats.md", "The summary").split("\n\n")[1]
    listed = {key for row in table.splitlines() for key in re.findall("`(.*?)`", row.split("|")[1])}
    assert listed == set(simulate(nodes=2, rounds=3, show_round=0).summary)


def test_the_stores_tables_and_format_are_documented(result):
    with closing(sqlite3.connect(result.store)) as store:
        tables = [name for (name,) in store.execute("SELECT DISTINCT tbl_name FROM sqlite_master")]
        (number,) = store.execute("PRAGMA user_version").fetchone()
    text = section("reference/formats.md", "The store")
    assert not unnamed(tables, text)
    assert f"format, which is {number}." in text


def test_every_key_of_the_theory_is_documented():
    assert not unnamed(theory.describe(), section("reference/formulas.md", "Keys"))


@pytest.mark.parametrize("public", [simulate, run, sweep, load, Relay, serve, Sink, Broker])
def test_a_signature_has_the_codes_arguments_in_order(public):
    written = re.search(rf"^{public.__name__}\((.*?)\)$", page("api.md"), re.MULTILINE | re.DOTALL)
    names = [part.split("=")[0].strip("* \n") for part in written[1].split(",")]
    assert list(filter(None, names)) == list(inspect.signature(public).parameters)
