"""Files that must be turned, filled in or converted before they are a trace."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT

from relaysplit.channels.traces import Trace, TraceFormat, read_trace
from relaysplit.cli.main import main
from relaysplit.protocol.errors import BadInput
from relaysplit.testbed.options import Options, stored_channel
from relaysplit.testbed.sweep.points import make_point

VALUES = {"a": [-70.5, None, -72], "b": [-60, -61, -62]}
CHANGES = "time,node,rssi\n0,a,-70\n30,a,-71\n100,a,-72\n10,b,-60\n35,b,NA\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("traces") / "t.csv"


@pytest.fixture(scope="module")
def read(path):
    def read(content, **options):
        path.write_text(content)
        return read_trace(path, TraceFormat(**options))

    return read


@pytest.mark.parametrize(
    "content",
    [
        "a,-70.5,NA,-72\nb,-60,-61,-62",
        ",0,1,2\na,-70.5,,-72\nb,-60,-61,-62\n",
        "Survey\n# by night, twice\n\ntime,12:00,12:01,12:02\na,-70.5,,-72\n,,,\nb,-60,-61,-62\n",
        "Survey,,,\nrelay,1,2,3\na,-70.5,,-72\nb,-60,-61,-62\nThe end\n",
        "a;-70,5;NA;-72\nb;-60;-61;-62\n",
        "a  -70.5  NA  -72\nb    -60 -61  -62\n",
        "round,0,0,1,2,2\nrelay,a,b,b,a,b\nrssi,-70.5,-60,-61,-72,-62\n",
    ],
)
def test_one_row_a_relay(read, content):
    trace = read(content, transpose=True)
    assert (trace.values, trace.warnings) == (VALUES, ())


def test_many_relays_in_few_rounds_is_asked_about(read):
    rows = [[-50 - (k * k + at) % 17 for k in range(450)] for at in range(3)]
    content = "".join(",".join(map(str, row)) + "\n" for row in rows)
    [warning] = read(content).warnings
    assert re.match("450 relays in only 3 rounds .*--transpose", warning)
    assert read(content, keep_columns=("*",)).warnings == ()
    trace = read(content, transpose=True)
    assert (trace.metrics.tolist(), trace.warnings) == (rows, ())


@pytest.mark.parametrize(
    ("options", "a", "b"),
    [
        ({"hold": 999}, [-70, -70, -71, -71, -72], [None, -60, -60, None, None]),
        ({"hold": 10}, [-70, -70, -71, -71, -72], [None, -60, None, None, None]),
        ({"hold": 4}, [-70, None, -71, None, -72], [None, -60, None, None, None]),
        ({"hold": 999, "round_gap": 15}, [-70, -71, -72], [-60, None, None]),
        ({"hold": 30, "round_window": 25}, [-70, -71, -71, None, -72], [-60, *[None] * 4]),
    ],
)
def test_a_value_is_held_until_it_changes_ends_or_grows_old(read, options, a, b):
    assert read(CHANGES, **options).values == {"a": a, "b": b}


@given(
    st.dictionaries(
        st.tuples(st.integers(0, 40), st.sampled_from("abc")), st.integers(-90, -50), min_size=1
    ),
    st.integers(1, 20),
)
def test_holding_agrees_with_a_plain_search_in_any_order_of_rows(read, log, hold):
    def value(name, now):
        recent = (log.get((time, name)) for time in range(now, now - hold - 1, -1))
        return next(filter(None, recent), None)

    rows = [f"{1_700_000_000 + t / 10},{name},{level}\n" for (t, name), level in log.items()]
    times = sorted({time for time, _ in log})
    trace = read("time,node,rssi\n" + "".join(rows), hold=hold / 10)
    assert trace.values == {name: [value(name, now) for now in times] for _, name in log}


def test_holding_fills_the_empty_cells_of_a_wide_file(read):
    trace = read("time,a,b,c\n0:00,-70,,\n0:01,,-60,\n0:02,,,\n0:03,-71,,\n", hold=60)
    assert trace.values == {
        "a": [-70, -70, None, -71],
        "b": [None, -60, -60, None],
        "c": [None] * 4,
    }


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,-1,-2\nb,-1\nc,-1,-2\n", {"transpose": True}, "line 2 of the file has 2 cells"),
        ("a,-1,-2\nb,-1,x\n", {"transpose": True}, "transposed: row 3, column 2"),
        ("a,-1,-2\nMean,-1,-2\n", {"transpose": True}, "row 2 starts with 'Mean'"),
        ("# nothing\n", {"transpose": True}, "empty"),
        ("a,b\n-1,-2\n", {"hold": 5}, "--hold needs a --time-column"),
        ("time,a\n2,-1\n1,-2\n", {"hold": 5}, "goes back in row 3"),
        ("time,a\n1/2/24,-1\n1/3/24,-2\n", {"hold": 5}, "day first"),
        (CHANGES + "soon,a,-70\n", {"hold": 5}, "row 7, column 1 .* not a time"),
        (CHANGES, {"hold": 5, "round_window": 1e-8}, "more than 50,000,000 cells"),
        (CHANGES, {"hold": 5, "round_by": "repeat"}, "--hold or --round-by, not both"),
        (CHANGES, {"hold": 0}, "over 0 seconds"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(BadInput, match=message):
        read(content, **options)


def test_the_options_reach_commands_and_stores_only_when_they_are_used(path, capsys):
    path.write_text("time,0,5,50\na,-70,,\nb,-60,-61,-62\n")
    assert main(["simulate", "--trace", str(path), "--transpose", "--hold", "9", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rounds"] == 3
    point = make_point(
        {"trace": path.name, "engine": "simulator", "transpose": True, "hold": 9},
        *(path.parent, False, ""),
    )
    stored = json.loads(json.dumps(point.options.source().to_store()))
    assert stored_channel(stored).trace.values["a"] == [-70, -70, None]
    path.write_text("a,b\n-70,-60\n")
    assert not {"transpose", "hold"} & Options(trace=str(path)).source().to_store().keys()


def test_names_and_an_array_make_a_trace():
    assert Trace(("a", "b"), np.array(list(VALUES.values()), float)).values == VALUES


def follow_recipe(source):
    """Run the manual's recipe for this file, and read what it writes."""
    recipes = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/research/measurements.md").read_text(), re.DOTALL
    )
    [recipe] = [recipe for recipe in recipes if source in recipe]
    exec(recipe, {})
    return list(read_trace(Path("trace.csv")).values.values())


ARRAY = np.array([[-70.5, -60], [np.nan, np.nan], [-72, -62]])
COLUMNS = [[-70.5, None, -72], [-60, None, -62]]


def test_the_recipe_for_json_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [
        {"ts": 1_700_000_000.5 + k, "gateway": {"id": name}, "rssi": value}
        for name, values in zip(("007", "7"), COLUMNS, strict=True)
        for k, value in enumerate(values)
    ]
    (tmp_path / "log.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert follow_recipe("log.jsonl") == COLUMNS


def test_the_recipe_for_numpy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("rssi.npy", ARRAY)
    assert follow_recipe("rssi.npy") == COLUMNS


def test_the_recipe_for_matlab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pytest.importorskip("scipy.io").savemat("survey.mat", {"rssi": ARRAY})
    assert follow_recipe("survey.mat") == COLUMNS


@pytest.mark.parametrize(
    "content",
    [
        "date,time,a,b\n2025-01-01,10:00:00,-60,-70\n2025-01-01,10:05:00,,-71\n",
        "date,time,relay,rssi\n2025-01-01,10:00:00,a,-60\n2025-01-01,10:05:00,b,-71\n",
    ],
    ids=["wide", "long"],
)
def test_hold_asks_which_of_two_columns_of_times_to_go_by(read, content):
    with pytest.raises(BadInput, match=r"'date'.*'time'.*--time-column"):
        read(content, hold=30)
    assert np.isnan(read(content, hold=30, time_column="time").metrics[0]).tolist() == [False, True]


@pytest.mark.parametrize(("last", "warned"), [("00:00:10", True), ("23:59:55", False)])
def test_hold_warns_of_times_of_day_that_pass_midnight(read, last, warned):
    trace = read(f"time,relay,rssi\n23:59:40,a,-60\n{last},a,-61\n12:00:00,b,-70\n", hold=1e5)
    assert any("past midnight" in warning for warning in trace.warnings) == warned


def test_rounds_that_a_short_hold_leaves_empty_are_put_down_to_it(read):
    [warning] = read(CHANGES, hold=1).warnings
    assert warning.endswith("longer than --hold 1?")


def test_one_column_cannot_be_transposed(read):
    with pytest.raises(BadInput, match="no line has two cells"):
        read("-70\n-71\n", transpose=True)


def test_where_leaves_out_columns_that_are_no_rounds_of_a_transposed_file(read):
    content = "relay,floor,r1,r2\nroof,3,-70,-71\nmast,1,-60,-72\n"
    trace = read(content, transpose=True, where=("relay!=floor",))
    assert trace.metrics.tolist() == [[-70, -71], [-60, -72]]
