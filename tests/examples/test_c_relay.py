"""The relay in examples/c-relay, and the tutorial that is built around it."""

import asyncio
import contextlib
import json
import math
import os
import random
import re
import shlex
import shutil
import subprocess

import pytest
from lab import serving, tap
from support import COMMAND, ROOT, export, relaysplit

from relaysplit.nodes import Relay
from relaysplit.sink import Sink

SOURCE = ROOT / "examples" / "c-relay"
TUTORIAL = (ROOT / "docs/implement/c.md").read_text()
CC = shlex.split(os.environ.get("CC", "cc"))
SANITIZE = "-O1 -g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
NAMES = ["c", "py-1", "py-2", "py-3"]
# With a time-out of 10 s or more, the kit would wait out the relay's keep-alive of 30 s.
PATIENT = "--timeout", 9, "--start-timeout", 60

# Reads METRIC DRAW and a broadcast as arguments, three at a time, and prints each key and window.
VECTOR_DRIVER = r"""
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include "broadcast.h"
int main(int argc, char **argv) {
    static struct broadcast b;
    for (int i = 1; i + 2 < argc; i += 3) {
        if (!read_broadcast(argv[i + 2], &b)) { puts("null"); continue; }
        struct key k = key_of(&b.rules, strtod(argv[i], NULL), strtoull(argv[i + 1], NULL, 10));
        struct window *w = &b.window;
        printf("{\"cell\": \"%" PRIu64 "\", \"order\": \"%" PRIu64 "\", \"inside\": %d, "
               "\"window\": ", k.part[0], k.part[1], window_holds(w, k));
        if (!w->exists) { puts("null}"); continue; }
        printf("{\"prefix\": [");
        for (int j = 0; j < w->level; j++) printf("%s\"%" PRIu64 "\"", j ? "," : "", w->prefix[j]);
        printf("], \"low\": \"%" PRIu64 "\", \"high\": \"%" PRIu64 "\", \"end\": \"%" PRIu64
               "\"}}\n", w->low, w->high, w->end);
    }
}
"""


@pytest.fixture(scope="module", autouse=True)
def toolchain(tmp_path_factory):
    give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    if not (shutil.which(CC[0]) and shutil.which("make")):
        give_up("a C compiler and make are needed")
    probe = subprocess.run(
        [*CC, "-xc", "-", "-lmosquitto", "-o", tmp_path_factory.mktemp("probe") / "probe"],
        input=b"#include <mosquitto.h>\nint main(void) { return MOSQ_OPT_TCP_NODELAY"
        b" + mosquitto_lib_init(); }",
        capture_output=True,
    )
    if probe.returncode:
        give_up("libmosquitto 2 and its headers are needed")


def copy_source(folder):
    for path in [SOURCE / "Makefile", *SOURCE.glob("*.[ch]")]:
        shutil.copy(path, folder)
    return folder


def make(folder, target, *variables):
    subprocess.run(["make", "-C", folder, target, *variables], check=True, timeout=120)
    return folder / target


@pytest.fixture(scope="module")
def relay(tmp_path_factory):
    """Built with sanitizers that end it at their first finding."""
    return make(copy_source(tmp_path_factory.mktemp("relay")), "relay", f"CFLAGS={SANITIZE}")


@pytest.fixture(scope="module")
def compute(tmp_path_factory):
    """Gives the key and the window for each (metric, draw, lines after the header)."""
    driver = tmp_path_factory.mktemp("vectors") / "driver"
    sources = [SOURCE / "broadcast.c", SOURCE / "splitting.c"]
    flags = ["-std=c99", "-ffp-contract=off", *SANITIZE.split(), "-I", SOURCE, "-o", driver]
    subprocess.run(
        [*CC, *flags, *sources, "-xc", "-", "-lm"], input=VECTOR_DRIVER.encode(), check=True
    )

    def compute(questions):
        header = "v=1 sink=s tick=1 clock=lockstep\n"
        words = [w for metric, draw, lines in questions for w in (metric, draw, header + lines)]
        output = subprocess.check_output([driver, *words], timeout=60)
        return [json.loads(line) for line in output.splitlines()]

    return compute


@contextlib.contextmanager
def running(command, **settings):
    env = os.environ | {f"RELAYSPLIT_{key}": str(value) for key, value in settings.items()}
    with subprocess.Popen(list(map(str, command)), env=env) as process:
        try:
            yield process
        finally:
            process.kill()


def vectors(name):
    entries = json.loads((ROOT / "conformance" / "vectors" / f"{name}.json").read_text())
    assert entries
    return entries


def test_keys_match_the_vectors(compute):
    keys = vectors("keys")
    seen = compute((k["metric"], k["draw"], k["rules"] + "\nround=0 slot=1") for k in keys)
    assert [(k["cell"], k["order"]) for k in seen] == [(k["cell"], k["order"]) for k in keys]


def test_windows_match_the_vectors(compute):
    questions, expected = [], []
    for entry in vectors("windows"):
        lines = f"{entry['rules']}\nround=0 slot={entry['slot']} outcomes={entry['outcomes']}"
        for metric in entry["inside"] + entry["outside"]:
            for draw in (0, 2**53 - 1):
                questions.append((metric, str(draw), lines.removesuffix(" outcomes=")))
                expected.append((entry["window"], metric in entry["inside"]))
    assert [(w["window"], w["inside"]) for w in compute(questions)] == expected


def test_a_law_outside_its_limits_is_dropped(compute):
    def table(knots):
        return "table:" + ",".join(f"{i},{int(i == 0)}" for i in range(knots))

    good = ["uniform:+0,1.", "table:1,1,1,0", table(512)]
    bad = ["uniform:1,1", "uniform:-1e308,1e308", "uniform:0,1,2", "uniform:0,0x1", "uniform:0,"]
    bad += ["uniform", "exponential:0", "normal:0,0", "lognormal:0,-1", "normal:1e999,1"]
    bad += ["table:1,1,0,0", "table:0,1,1", "table:-1e308,1,1e308,0", table(1), table(513)]
    seen = compute(("0.5", "0", f"law={law} n=2 load=1\nround=0 slot=1") for law in good + bad)
    assert [law for law, key in zip(good + bad, seen, strict=True) if key] == good


@pytest.mark.long
def test_the_relay_passes_the_kit_with_no_sanitizer_finding(relay, tmp_path):
    logs = dict.fromkeys(["ASAN_OPTIONS", "UBSAN_OPTIONS"], f"log_path={tmp_path}/finding")
    done = relaysplit("conform", "node", *PATIENT, "--", relay, env=logs)
    assert [path.read_text() for path in tmp_path.iterdir()] == []
    assert "\n".join(done.stdout.splitlines()[-2:]) in TUTORIAL, done.stdout


@pytest.mark.long
def test_the_device_build_takes_its_metric_from_the_kit(broker, tmp_path):
    device = make(copy_source(tmp_path), "relay-device", "CPPFLAGS=-DMAX_BROADCAST=4096")
    options = ["--broker", broker.url, "--run", "lab", *PATIENT, "--json"]
    cases = ["answers.sit-out", "windows.collision", "rounds.one-metric", "format.4-kib"]
    with running([device], BROKER=broker.url, RUN="lab", NAME="board"):
        done = relaysplit("conform", "node", "--device", *options, "--case", ",".join(cases))
    verdicts = {case["id"]: case["verdict"] for case in json.loads(done.stdout)["cases"]}
    assert verdicts == dict.fromkeys(cases, "pass")


def play(relay, broker, folder, law, rounds):
    """Each round's winner in a mixed fleet, checked against `rounds`: a metric by name for each."""
    (folder / "metrics").write_text("".join(f"{metrics['c']!r}\n" for metrics in rounds))
    (folder / "random").write_bytes(random.Random("draws").randbytes(8 * (len(rounds) + 1)))
    files = {"METRIC_FILE": folder / "metrics", "RANDOM_FILE": folder / "random"}
    where = {"BROKER": broker.url, "RUN": "mixed"}
    store = folder / "run.db"
    with contextlib.ExitStack() as stack:
        c_relay = stack.enter_context(running([relay], NAME="c", **files, **where))
        for names in (NAMES[1:2], NAMES[2:]):
            path = folder / f"{names[0]}.json"
            path.write_text(json.dumps({name: [r[name] for r in rounds] for name in names}))
            node = [*COMMAND, "node", "--relays-file", path, "--seed", 1]
            stack.enter_context(running(node, **where))
        sink = [*COMMAND, "sink", "--nodes", len(NAMES), "--rounds", len(rounds), "--assume", law]
        stack.enter_context(running([*sink, "--relay-timeout", 60], **where))
        relaysplit("collector", "--out", store, "--broker", broker.url, "--run", "mixed")
        assert c_relay.poll() is None

    rows = export(store)
    assert [row["round"] for row in rows] == list(range(len(rounds)))
    for row, metrics in zip(rows, rounds, strict=True):
        assert (row["status"], row["nodes"], len(row["selected"])) == ("ok", len(NAMES), 1), row
        assert row["selected"][0] in best(metrics), (row, metrics)
    return [row["selected"][0] for row in rows]


def best(metrics):
    return [name for name, metric in metrics.items() if metric == max(metrics.values())]


def assert_fair(winners, chances):
    """The C relay's wins are within 3.5 deviations of their mean, and that band leaves out both
    never winning and always winning."""
    mean, band = sum(chances), 3.5 * math.sqrt(sum(p * (1 - p) for p in chances))
    assert band < mean < len(chances) - band
    assert abs(winners.count("c") - mean) < band


def test_it_wins_its_share_among_python_relays(relay, broker, tmp_path):
    rng = random.Random(1)
    rounds = [{name: rng.gauss(-70, 8) for name in NAMES} for _ in range(300)]
    for metrics in rounds[:10]:  # the last bit decides between the two languages
        first, second = rng.sample(NAMES[:2], 2)
        metrics[second] = max(metrics.values()) + 1
        metrics[first] = math.nextafter(metrics[second], math.inf)
    winners = play(relay, broker, tmp_path, "normal:-70,8", rounds)
    assert set(winners[:10]) == set(NAMES[:2])
    assert_fair(winners[10:], [1 / len(NAMES)] * len(rounds[10:]))


def test_it_wins_its_share_of_ties_with_python_relays(relay, broker, tmp_path):
    rng = random.Random(2)
    rounds = [{name: rng.choice([1.0, 2.0]) for name in NAMES} for _ in range(400)]
    winners = play(relay, broker, tmp_path, "discrete:1=0.5,2=0.5", rounds)
    ties = [i for i, metrics in enumerate(rounds) if "c" in best(metrics) != ["c"]]
    assert_fair([winners[i] for i in ties], [1 / len(best(rounds[i])) for i in ties])


def test_draws_settle_ties_that_the_law_does_not_expect(relay, broker, tmp_path):
    rounds = [{"c": 0.7, "py-1": 0.7, "py-2": 0.3, "py-3": 0.1}] * 20
    assert_fair(play(relay, broker, tmp_path, "uniform:0,1", rounds), [1 / 2] * len(rounds))


async def test_it_works_under_a_quiet_sink_and_sits_out_subjects(relay, broker, tmp_path):
    def c_relay(name, metric):
        (tmp_path / name).write_text(f"{metric}\n")
        return running([relay], BROKER=broker.url, NAME=name, METRIC_FILE=tmp_path / name)

    async def select_until(winner, **how):
        """A relay may still be connecting, and a busy machine can make its burst late."""
        async with asyncio.timeout(60):
            while True:
                selection = await sink.select(**how)
                if (selection.names, selection.status) == ((winner,), "ok"):
                    return selection

    python = Relay("py", lambda: 0.6, metric_about=lambda _: 0.1, timeout=30)
    async with (
        serving(broker, python),
        Sink(broker.url, clock="quiet", slot_ms=100, nodes=2) as sink,
    ):
        with c_relay("early", 0.8), tap(broker, "relaysplit/default/relay/+/+") as wire:
            await select_until("early")
            with c_relay("late", 0.95):
                assert "late" in (await select_until("late")).members
                subject = await select_until("py", about="beacon-7")
                await select_until("late")
                said = [(*topic.split("/")[-2:], payload.split()) for topic, payload in wire.heard]
    assert {kind for name, kind, _ in said if name == "late"} == {"burst"}
    number = f"round={subject.round}".encode()
    assert {name for name, _, words in said if number in words} == {"py"}


def test_the_tutorials_mistake_fails_as_shown_and_its_mend_undoes_it(tmp_path):
    def steady(output):
        """Without the random ids, and the start of the exchange, which the page leaves out."""
        lines = re.sub(r"\b(id|sink|tick)=\w+", r"\1=", output).splitlines()
        exchange = [line for line in lines if line.lstrip().startswith(("kit:", "subject:"))]
        return [line for line in lines if line not in [*exchange, "      ..."]], exchange[-3:]

    mistake, mend = re.findall(r"^sed .*", TUTORIAL, re.M)
    command, shown = re.search(
        r"^relaysplit (conform node --case .*) -- ./relay\n```\s+```text\n((?s:.*?))```",
        TUTORIAL,
        re.M,
    ).groups()
    subprocess.run(mistake, shell=True, cwd=copy_source(tmp_path), check=True)
    done = relaysplit(*shlex.split(command), *PATIENT, "--", make(tmp_path, "relay"), expect=1)
    assert steady(done.stdout) == steady(shown)

    subprocess.run(mend, shell=True, cwd=tmp_path, check=True)
    assert (tmp_path / "splitting.c").read_text() == (SOURCE / "splitting.c").read_text()
