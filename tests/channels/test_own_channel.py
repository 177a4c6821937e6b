"""A user's own channel, and ranking by quantile, in the simulator and on a broker."""

import json
import runpy
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from scipy import stats
from support import ROOT, export, run
from support import relaysplit as command

import relaysplit
from relaysplit import load, simulate, sweep
from relaysplit.channels import ChannelRelay
from relaysplit.protocol import BadInput, RunFailed

MOVING = f"{ROOT}/examples/own_channel.py:Moving"
FAIR = f"{ROOT}/examples/fair_channels.py"
MINE = """
import pathlib, random
from relaysplit.channels import OwnChannel

pathlib.Path("loaded").touch()

class Fine(OwnChannel):
    def __init__(self, mean=5):
        self.mean = mean

    def metric(self, relay, time):
        return self.mean * abs(relay.gain(time)) ** 2

class Random(OwnChannel):
    def metric(self, relay, time):
        return random.random()

class Complex(OwnChannel):
    def metric(self, relay, time):
        return relay.gain(time)

class Late(Fine):
    law = "rayleigh:5"

    def metric(self, relay, time):
        return super().metric(relay, time) / (time < 30 or relay.number > 1)

class Shared(Fine):
    wins = []

    def metric(self, relay, time):
        return super().metric(relay, time) / (1 + len(self.wins))

    def learn(self, winners, time):
        self.wins.append(winners)

class Lawless(Fine):
    law = property(lambda self: {}["law"])

class Lazy(OwnChannel):
    pass
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "nothing")  # This has sys.path restored afterwards.
    return tmp_path


def test_the_guide_shows_the_example():
    code = (ROOT / "examples" / "own_channel.py").read_text().partition('"""\n\n')[2]
    assert f"```python\n{code}```" in (ROOT / "docs/research/channel.md").read_text()


def test_the_example_is_rician_about_its_path_loss():
    channel = runpy.run_path(ROOT / "examples" / "own_channel.py")["Moving"](k=4)
    relays = [ChannelRelay(f"node-{n}", 1) for n in range(2_000)]
    powers = [channel.metric(r, 7.5) / (10 * (100 / channel.distance(r, 7.5)) ** 3) for r in relays]
    assert stats.kstest(np.sqrt(powers), stats.rice(8**0.5, scale=0.1**0.5).cdf).pvalue > 0.01
    assert channel.distance(relays[0], 0) != channel.distance(relays[0], 100)


@pytest.mark.parametrize("rank_by", ["metric", "quantile"])
def test_a_broker_gives_the_simulators_rounds_and_rates(rank_by):
    options = {"channel": f"{MOVING}(k=1)", "nodes": 4, "rounds": 60, "seed": 2, "select": 2}
    options |= {"rate": 5, "slot_share": 0.05, "rank_by": rank_by}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    summary, simulated = run("a.db", *words, "--parallel", 8), simulate(**options)
    for key in ("mean_slots", "net_rate", "outage_rate", "random_net_rate", "audited_rounds"):
        assert summary[key] == simulated.summary[key] > 0
    columns = ["outcomes", "selected", "wrong", "net_rate"]
    assert load("a.db").to_frame()[columns].equals(simulated.to_frame()[columns])


def test_outage_is_that_of_the_best_of_independent_rayleigh_links():
    summary = simulate(
        channel="mine.py:Fine(mean=2)", nodes=3, rate=2, rounds=5_000, seed=1
    ).summary
    alone = 1 - np.exp(-3 / 2)
    assert summary["outage_rate"] == pytest.approx(alone**3, abs=1.5 * summary["outage_ci95"])
    assert summary["random_outage_rate"] == pytest.approx(alone, abs=0.02)


def test_a_store_never_loads_the_channel_and_resumes_only_with_the_same(folder):
    words = "--channel", "mine.py:Fine", "--nodes", 2, "--rounds", 10, "--rate", 1
    summary = run("a.db", *words)
    (folder / "loaded").unlink()
    assert json.loads(command("show", "a.db", "--json").stdout) == summary
    assert {row["net_rate"] for row in export("a.db")} <= {0, 1}
    load("a.db").report()
    resume = "run", "--resume", "--out", "a.db", "--rounds", 20
    assert "Code is never loaded" in command(*resume, expect=2).stderr
    assert not (folder / "loaded").exists()
    other = command(*resume, "--channel", "mine.py:Fine(mean=6)", expect=2)
    assert "cannot resume" in other.stderr

    with closing(sqlite3.connect("a.db")) as db, db:  # As a run that is killed leaves it.
        db.execute("UPDATE rounds SET wrong = NULL, net_rate = NULL")
    killed = load("a.db").summary
    assert (killed["wrong_rounds"], killed["net_rate"]) == (None, None)
    assert "the outage is unknown" in " ".join(killed["warnings"])
    resumed = json.loads(command(*resume, "--channel", "mine.py:Fine", "--json").stdout)
    assert resumed["audited_rounds"] == 20 and resumed["net_rate"] > 0


@pytest.mark.parametrize(
    ("channel", "kind", "said"),
    [
        ("mine.py:Random", BadInput, "take random numbers from relay.random"),
        ("mine.py:Complex", RunFailed, "neither a finite real number nor None"),
        ("mine.py:Late", RunFailed, "ZeroDivisionError"),
        ("mine.py:Shared", BadInput, "keeps what it learns outside its object"),
        ("mine.py:Lawless", RunFailed, "KeyError: 'law'"),
        ("mine.py:Lazy", BadInput, "needs a method `metric`"),
        ("mine.py:Absent", BadInput, "it has Fine, Random"),
        ("one-hop:snr", BadInput, "snr: '' is not a number"),
    ],
)
def test_what_is_wrong_with_a_channel_is_said(channel, kind, said):
    with pytest.raises(kind, match=said):
        simulate(channel=channel, nodes=3, rounds=50)


def test_a_channel_that_raises_in_a_relay_fails_the_run_with_its_traceback():
    with pytest.raises(RunFailed, match=r"(?s)mine\.py.*ZeroDivisionError"):
        relaysplit.run(channel="mine.py:Late", nodes=2, rounds=60, out="a.db")
    assert load("a.db").summary["rounds"] >= 30


def test_wins_drain_a_battery_and_only_in_the_simulator():
    channel = f"{FAIR}:Battery(charge=10)"
    frame = simulate(channel=channel, nodes=4, rounds=45, seed=1).to_frame()
    assert frame.selected[:40].explode().value_counts().tolist() == [10] * 4
    assert list(frame.status[39:]) == ["ok"] + ["short"] * 5
    assert "only in the simulator" in command("run", "--channel", channel, expect=2).stderr


def test_quantiles_on_unequal_relays_select_as_the_metrics_of_equal_ones_do():
    options = {"nodes": 8, "rounds": 500, "seed": 1}
    equal = simulate(channel="one-hop:snr=10", **options).summary
    fair = simulate(channel="one-hop:snr=10,spread=6", rank_by="quantile", **options).summary
    assert (fair["histogram"], fair["win_shares"]) == (equal["histogram"], equal["win_shares"])


@pytest.mark.parametrize("channel", ["two-hop:snr=20,spread=6,forward=amplify", f"{FAIR}:Unequal"])
def test_quantiles_share_the_wins_evenly_at_the_papers_cost(channel):
    options = {"channel": channel, "nodes": 8, "rounds": 2_000, "seed": 1, "rate": 3}
    best, fair = simulate(**options).summary, simulate(**options, rank_by="quantile").summary
    assert best["fairness"] < 0.6 and fair["fairness"] > 0.99
    assert abs(fair["mean_slots"] - fair["expected_slots"]) < 1.5 * fair["ci95"]
    assert fair["random_net_rate"] < fair["net_rate"] < best["net_rate"]


def test_quantiles_of_a_trace_ignore_each_relays_offset():
    values = np.random.default_rng(1).normal(0, 3, (500, 4)).round()
    even, uneven = (
        simulate(trace=values + offsets, rank_by="quantile", seed=1).to_frame()
        for offsets in (0, [0, -10, -20, -30])
    )
    assert list(even.selected) == list(uneven.selected)
    assert uneven.selected.explode().value_counts().min() > 100


def test_a_channels_parameters_are_axes_beside_a_built_in_channel(folder):
    kinds = ["one-hop", f"{FAIR}:Unequal"]
    table = {"engine": "simulator", "nodes": 4, "rounds": 300, "rate": 3}
    frame = sweep(table | {"channel": {"kind": kinds, "snr": [0, 20], "spread": 0}}).to_frame()
    assert list(frame.channel_snr) == [0, 20, 0, 20]
    assert list(frame.outage_rate.round()) == [1, 0, 1, 0]
    (folder / "a.toml").write_text('channel = "mine.py:Fine"\nchannel.mean = [1, 2]')
    assert "write policy.kind" in command("sweep", "a.toml", expect=2).stderr


def test_an_unequal_split_ends_under_a_wrong_law_and_an_equal_one_is_the_papers():
    skewed = f"{ROOT}/examples/skewed_policy.py:Skewed"
    options = {"channel": "one-hop:snr=10", "nodes": 10, "rounds": 300, "seed": 1}
    paper, equal = (simulate(**options, policy=each).summary for each in ("splitting", skewed))
    assert equal["histogram"] == paper["histogram"]
    wrong = {"metric": "normal:-70,2,step=1", "assume": "uniform", "rounds": 20, "nodes": 5}
    summary = simulate(**wrong, policy=f"{skewed}(share=0.3)", seed=1).summary
    assert (summary["wrong_rounds"], summary["aborted_rounds"]) == (0, 0)
