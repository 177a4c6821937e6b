"""A mistyped name gets the name that was meant, and nonsense gets no guess."""

import re

import pytest

from relaysplit.cli.main import main


@pytest.fixture
def refusal(capsys, monkeypatch, tmp_path):
    """Text with ` = ` in it is an experiment file, and any other is a command line."""

    def read(text):
        monkeypatch.chdir(tmp_path)
        (tmp_path / "e.toml").write_text(text)
        assert main(["sweep", "--check", "e.toml"] if " = " in text else text.split()) == 2
        return capsys.readouterr().err

    return read


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("rnu", "run"),
        ("simualte", "simulate"),
        ("sim", "simulate"),
        ("nodes", "node"),
        ("Run", "run"),
        ("colecter", "collector"),
        ("run --round 5", "--rounds"),
        ("run --ronuds=5", "--rounds"),
        ("run -nodes 5", "--nodes"),
        ("run --sede 1", "--seed"),
        ("run --polcy timer", "--policy"),
        ("run --slot_ms 5", "--slot-ms"),
        ("run --showround 1", "--show-round"),
        ("run --user me", "--username"),
        ("run --hlep", "--help"),
        ("trace a.csv --otu b.csv", "--out"),
        ("run --policy spliting", "splitting"),
        ("run --policy polltop", "poll-top"),
        ("run --clock quite", "quiet"),
        ("run --metric raleigh:10", "rayleigh"),
        ("run --assume nromal", "normal"),
        ("run --metric discreet:1=0.5,2=0.5", "discrete"),
        ("run --network jiter=5", "jitter"),
        ("run --channel one-hop:SNR=5", "snr"),
        ("slect = 2", "select"),
        ("network.lsos = 0.1", "network.loss"),
        ('load = [1, 2]\n[[figure]]\ncaptoin = "x"', "caption"),
    ],
)
def test_a_typo_is_offered_what_was_meant(text, meant, refusal):
    assert re.findall(r"[Dd]id you mean '(.*?)'\?(?!,)", refusal(text)) == [meant]


@pytest.mark.parametrize(
    ("text", "instead"),
    [
        ("bogus", "Choose from run, simulate"),
        ("start", "Choose from run, simulate"),
        ("help", "Choose from run, simulate"),
        ("run --bogus", "there is no option '--bogus': see relaysplit run --help"),
        ("run --verbose", "run --help"),
        ("run --host hub", "run --help"),
        ("run --version", "run --help"),
        ("run --slot 5", "run --help"),  # It begins both --slot-ms and --slot-share.
        ("run -n 5", "run --help"),
        ("run --no-resume", "run --help"),
        ("sink --collector", "sink --help"),
        ("run --" + "x" * 100_000, "run --help"),
        ("simulate --clock timed", "simulate --help"),
        ("run --policy random", "track, or give your own"),
        ("run --policy aloha", "choose from splitting"),
        ("run --clock fast", "Choose from lockstep, timed, quiet"),
        ("run --mqtt-version 4", "Choose from 3.1.1, 5"),
        ("run --metric rician", "Laws: uniform"),
        ("run --metric normal:1", "Laws: uniform"),
        ("run --network drop=0.1", "Choose from loss"),
        ("run --channel one-hop:speed=5", "Choose from snr"),
        ("bogus = 1", "Choose from"),
        ("network.bogus = 1", "network.loss"),
        ('load = [1, 2]\n[[figure]]\ny = "happiness"', "mean_slots"),
    ],
    ids=lambda text: text[:40],
)
def test_nonsense_is_offered_no_guess(text, instead, refusal):
    said = refusal(text)
    assert instead in said and "you mean" not in said.lower()
