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
        (lambda: level(-3, 4), lambda k: chance.randint(8, 12)),  # Satellites among SNRs.
        (lambda: level(73, 8), lambda k: chance.randint(101, 110)),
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
    rows = [(k, name, level()) for k in range(8) for name in ("\xe9" if k else "e\u0301", "shed")]
    assert len(follow(saved("round,node,rssi", rows))[0].names) == 2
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


def test_a_constant_is_no_marker_because_another_column_has_its_value(saved):
    rows = [(chance.randint(5, 11), 7, level(), level()) for _ in range(60)]
    [warning] = attempt(saved("sats,sf,a,b", rows), [])[1]
    assert "sf (7 to 7" in warning


def test_a_weak_relay_on_a_linear_scale_draws_no_warning(saved):
    rows = [[chance.expovariate(1 / mean) for mean in (1, 3, 9, 0.3)] for _ in range(120)]
    assert attempt(saved("a,b,c,d", rows), [])[1] == []


def test_a_header_does_not_silently_choose_the_wrong_values(saved):
    rows = [(k, name, level(), level(90, 3)) for k in range(20) for name in "abc"]
    path = saved("round,gateway,gw_rssi,battery", rows)
    assert follow(path)[0].values["a"] == [row[2] for row in rows[::3]]
    assert attempt(path, ["--value-column", "battery"])[1] == []


def test_a_measurement_of_each_round_is_no_second_transmitter(saved):
    counts = [chance.randint(5, 9) for _ in range(60)]
    rows = [(k, name, level(), counts[k]) for k in range(60) for name in "abc"]
    assert attempt(saved("round,node,rssi,sats", rows), [])[1] == []
    rows = [(k, name, level(), k % 2) for k in range(60) for name in "abc"]
    assert follow(saved("round,node,rssi,tx", rows))[0].rounds == 30


def test_a_link_quality_is_not_advised_as_the_relay(saved):
    ends = [(src, dst, k) for src in (1, 2) for k in range(40) for dst in range(11, 15)]
    path = saved("src,dst,seq,rssi,lqi", [(*end, level(), level(100, 3)) for end in ends])
    assert ADVICE.search(attempt(path, [])[1][0])[1].startswith("--relay-column dst")


def test_a_counter_that_starts_again_in_files_that_miss_packets(tmp_path):
    heard = {n: [level() if chance.random() < 0.9 else None for _ in range(120)] for n in "abc"}
    heard["a"] = [level() for _ in range(120)]
    for name, values in heard.items():
        rows = [f"{k % 50},{value}\n" for k, value in enumerate(values) if value]
        rows[20:22] = rows[21], rows[20]
        (tmp_path / f"{name}.csv").write_text("seq,rssi\n" + "".join(rows))
    assert follow(tmp_path)[0].values == heard


def test_advice_for_awkward_names_and_values(saved):
    rows = [(level(), level(900), level(), level()) for _ in range(20)]
    assert follow(saved('1,"bar, hPa",2,02', rows), "--header", "yes")[0].names == ("1", "2", "02")
    assert follow(saved("a,b", [(-7, -6)] * 3 + [(-7, '"lost, again"')]))[0].readings == 7
    assert follow(saved("-7o,-6,-5", [(-7, -6, -5)] * 3))[0].readings == 11
    rows = [(k, tx, name, level()) for k in range(9) for tx in ('"a,b=c"', "d") for name in "xy"]
    assert follow(saved("round,tx,relay,rssi", rows))[0].values["x"] == [r[3] for r in rows[::4]]
