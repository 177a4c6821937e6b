"""Files that are easy to misread get a message, and pasting its options gives the right result."""

import random
import re
import shlex
from pathlib import Path

import pytest

from relaysplit.channels.traces import TraceFormat, read_trace
from relaysplit.cli.main import read_arguments
from relaysplit.protocol.errors import BadInput

INPUTS = Path(__file__).with_name("inputs")
VALUE = r"""(?:'[^']*'|"'")+|[^\s;']*[^\s;,']"""  # As a shell quotes it.
ADVICE = re.compile(rf"give ((?:--[a-z-]+[ =](?:{VALUE}) ?)+)(in place of [^;]*)?")


def attempt(path, words):
    """The trace, if there is one, and the messages."""
    given = read_arguments("trace", [str(path), *words]).given
    try:
        trace = read_trace(path, TraceFormat(**given))
    except BadInput as error:
        return None, [str(error)]
    return trace, list(trace.warnings)


def follow(path, *words, choice=0):
    """Paste the advice of each message until there is none. Returns the trace and all messages."""
    words, said = list(words), []
    for _ in range(4):
        trace, messages = attempt(path, words)
        if not messages:
            return trace, " ".join(said)
        said += messages
        options, dropped = ADVICE.findall(messages[0])[choice]
        for flag in re.findall(r"--[a-z-]+", dropped):
            del words[words.index(flag) : words.index(flag) + 2]
        words, choice = words + shlex.split(options), 0
    raise AssertionError(f"the advice does not end: {said}")


@pytest.mark.parametrize(
    ("name", "words", "relays", "rounds", "mention"),
    [
        ("label-column.csv", "", 3, 12, "Floor"),
        ("label-no-header.txt", "", 3, 12, "column 4"),
        ("other-quantities.csv", "", 2, 8, "bar .*SNR_01.*--columns 'RSSI\\*'"),
        ("numeric-ends.csv", "--ignore-columns src", 6, 12, "^$"),
        ("numeric-ends.csv", "", 2, 2, "'src'"),
        ("numeric-gateway.csv", "", 3, 8, "--relay-column gw"),
        ("two-transmitters.csv", "", 3, 4, "--where tag=keys"),
        ("shared-counter.csv", "", 2, 4, "--relay-column gateway.*--where device=cow1"),
        ("time-steps-back.csv", "", 3, 6, "--time-column 1 --round-gap 0.1"),
        ("time-steps-back.csv", "--relay-column 2 --value-column 3 --round-column 1", 3, 6, "one"),
        ("json-title.k7", "", 2, 3, "^$"),
        ("counter-restarts.csv", "", 2, 13, "'seq'\\) starts again"),
        ("counter-restarts.csv", "--round-column seq", 2, 13, "in place of --round-column"),
        ("influx.csv", "", 3, 6, "^$"),
        ("json-payloads.log", "", 3, 5, "are JSON"),
        (
            "json-payloads.log",
            "--relay-column 2 --value-column 3 --time-column 1 --round-gap 1",
            *(3, 5, "is JSON.*3.rssi"),
        ),
        ("no-round-column.txt", "", 3, 5, "--round-by repeat"),
        ("steady-stream.csv", "", 3, 9, "--round-window 1"),
        ("steady-stream.csv", "--round-gap 0.1", 3, 9, "one reading.*--round-window 1"),
    ],
)
def test_following_the_advice(name, words, relays, rounds, mention):
    trace, said = follow(INPUTS / name, *words.split())
    assert (len(trace.names), trace.rounds) == (relays, rounds)
    assert trace.metrics[trace.metrics == trace.metrics].max() < -50
    assert re.search(mention, said)


def test_the_other_choices_work_too():
    words = ["--relay-column", "gateway", "--value-column", "rssi", "--round-column", "fcnt"]
    trace, _ = follow(INPUTS / "shared-counter.csv", *words, choice=1)
    assert (len(trace.names), trace.rounds, trace.readings) == (4, 8, 16)
    trace, _ = follow(INPUTS / "two-transmitters.csv", choice=1)
    assert (len(trace.names), trace.rounds) == (3, 8)


@pytest.fixture
def saved(tmp_path):
    def saved(header, rows):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "t.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "t.csv"

    return saved


chance = random.Random()


@pytest.fixture(autouse=True)
def seeded():
    chance.seed(1)


def level(mean=-75, spread=6):
    return round(chance.gauss(mean, spread))


@pytest.mark.parametrize(
    ("signal", "other"),
    [
        (level, lambda k: chance.randint(5, 12)),  # Satellites.
        (level, lambda k: -71.06 + k % 7 / 1e4),  # A longitude among the levels.
        (level, lambda k: -7600.5 + k % 9),
        (level, lambda k: 13),
        (lambda: level(100, 20), lambda k: 90 + k // 20),  # A room among link qualities.
        (lambda: level(100, 20), lambda k: level(1013, 4)),
        (lambda: level(5, 4), lambda k: level(40, 3)),
    ],
)
def test_a_column_of_something_else_is_found_whatever_its_name(saved, signal, other):
    rows = [(signal(), other(k), signal(), signal()) for k in range(60)]
    trace, said = follow(saved("a,it's b,c,d", rows))
    assert trace.names == ("a", "c", "d")
    assert "it's b (" in said


def test_the_strongest_relay_may_win(saved):
    rows = [(level(-50, 3), level(), level()) for _ in range(60)]
    assert attempt(saved("near,b,c", rows), [])[1] == []
    rows = [(level(-20, 2), level(), level()) for _ in range(60)]
    trace, _ = follow(saved("near,b,c", rows))
    assert trace.names == ("b", "c")
    trace, [warning] = attempt(saved("near,b,c", rows), [])
    assert trace.names == ("near", "b", "c")
    assert attempt(saved("near,b,c", rows), warning.split("otherwise ")[1].split())[1] == []


def test_a_long_file_with_a_relay_that_is_none(saved):
    means = {"a": -70, "b": -80, "air": 1013}
    rows = [(k, name, level(mean)) for k in range(20) for name, mean in means.items()]
    assert follow(saved("round,node,value", rows))[0].names == ("a", "b")


def test_names_that_differ_only_in_case(saved):
    rows = [(k, name, level()) for k in range(8) for name in ("Hall" if k < 4 else "hall", "shed")]
    trace, _ = follow(saved("round,node,rssi", rows))
    assert (trace.names, trace.readings) == (("Hall", "shed"), 16)
    assert len(follow(saved("round,node,rssi", rows), "--name-case", "keep")[0].names) == 3
    assert follow(saved("a,A,b", [(-1, -2, -3)]))[0].names == ("a", "b")


@pytest.mark.parametrize("jitter", [0, 0.2])
@pytest.mark.parametrize("tags", [("keys", "phone"), (7, 9)])
def test_a_second_transmitter_in_the_same_rounds(saved, tags, jitter):
    rows = [
        (1.7e9 + 5 * k + chance.random() * jitter, tag, receiver, level())
        for k in range(20)
        for tag in tags
        for receiver in "abc"
    ]
    trace, said = follow(
        saved("time,who,receiver,rssi", rows), *["--round-gap", "1"] * bool(jitter)
    )
    assert "'who'" in said
    assert trace.values["b"] == [row[3] for row in rows if row[1:3] == (tags[0], "b")]


def test_two_columns_that_could_each_be_the_relay(saved):
    rows = [(k, f"n{i}", f"g{(i + k) % 3}", level()) for k in range(9) for i in range(3)]
    trace, said = follow(saved("round,node,via,rssi", rows), "--ignore-columns", "via")
    assert (trace.names, said) == (("n0", "n1", "n2"), "")
    [warning] = attempt(saved("round,node,via,rssi", rows), [])[1]
    assert "could be the relay as well" in warning
    trace, _ = attempt(saved("round,node,via,rssi", rows), ADVICE.search(warning)[1].split())
    assert trace.names == ("g0", "g1", "g2")


def test_a_counter_that_wraps_in_a_file_without_times(saved):
    rows = [(k % 8, name, level()) for k in range(20) for name in "abc"]
    trace, _ = follow(saved("seq,node,rssi", rows))
    assert trace.values["c"] == [row[2] for row in rows[2::3]]


def test_details_of_each_reading_draw_no_warning(saved):
    rows = [
        (k, name, f"id-{name}", level(), chance.randint(0, 9), chance.choice([37, 38, 39]))
        for k in range(40)
        for name in "abc"
    ]
    assert attempt(saved("round,node,alias,rssi,quality,channel", rows), [])[1] == []


def test_unsynchronised_files_that_each_hear_two_transmitters(tmp_path):
    for name in "abc":
        rows = [f"{k + chance.random() * 0.9:.3f},{mac},-70\n" for k in range(50) for mac in "xy"]
        (tmp_path / f"{name}.csv").write_text("time,mac,rssi\n" + "".join(rows))
    trace, _ = follow(tmp_path)
    assert (trace.names, trace.rounds, trace.readings) == (("a", "b", "c"), 50, 150)


def test_files_of_successive_days(tmp_path):
    for day in range(2):
        rows = [f"{100 * day + k},{name},{level()}\n" for k in range(9) for name in "abc"]
        (tmp_path / f"day{day}.csv").write_text("time,node,rssi\n" + "".join(rows))
    trace, _ = follow(tmp_path)
    assert (trace.names, trace.rounds, trace.readings) == (("a", "b", "c"), 18, 54)
