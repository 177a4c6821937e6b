"""The fading channel against theory. Every figure is an average over time within one seeded run."""

import math
import subprocess
import sys

import numpy as np
import pytest

from relaysplit.channels.fading.arrays import FadingArrays
from relaysplit.channels.fading.channel import FadingChannel
from relaysplit.channels.fading.model import Fading
from relaysplit.protocol.errors import BadInput
from relaysplit.protocol.laws.text import parse_law
from relaysplit.protocol.limits import SMALL_BROADCAST_BYTES


def channel(text, seed=1):
    return FadingChannel(Fading.parse(text), seed)


def names(count):
    return [f"node-{number}" for number in range(count)]


def sample(text, relays, rounds):
    return channel(text).table(names(relays))(np.arange(rounds))


def j0(x):
    return np.cos(x * np.sin(np.linspace(0, np.pi, 2_000, endpoint=False))).mean()


def correlation(series, lag):
    """Of each column with itself, `lag` rows later."""
    centred = (series - series.mean(axis=0)) / series.std(axis=0)
    return (centred[lag:] * centred[:-lag]).mean(axis=0)


@pytest.fixture(scope="module")
def jakes():
    return sample("one-hop:snr=0,doppler=0.1", 50, 50_000)


@pytest.mark.parametrize("doppler", ["", ",doppler=0.38"])
def test_the_snr_is_exponential_far_into_both_tails(doppler):
    """At 0.38, J0 is zero from one round to the next, so the counts are almost Poisson."""
    snrs = sample(f"one-hop:snr=10{doppler}", 100, 20_000).ravel() / 10
    for chance in (0.5, 0.1, 1e-2, 1e-3, 1e-4):
        expected = chance * len(snrs)
        for count in ((snrs > -math.log(chance)).sum(), (snrs < -math.log1p(-chance)).sum()):
            assert abs(count - expected) < 5 * math.sqrt(expected)


@pytest.mark.parametrize("lag", [1, 2, 3, 4, 6, 9, 11, 16, 30, 51, 101, 211, 401, 1_000])
def test_the_autocorrelation_is_that_of_jakes(jakes, lag):
    """The SNR is the gain's squared size, so its correlation is the square of the gain's."""
    each, theory = correlation(jakes, lag), j0(math.tau * 0.1 * lag) ** 2
    assert each.mean() == pytest.approx(theory, abs=0.01)
    assert each == pytest.approx(theory, abs=0.06)


def test_every_link_has_the_mean_and_is_independent_of_the_others(jakes):
    assert jakes.mean(axis=0) == pytest.approx(1, abs=0.07)
    assert np.abs(np.corrcoef(jakes.T) - np.eye(50)).max() < 0.06
    assert jakes.max(axis=1).mean() == pytest.approx(sum(1 / k for k in range(1, 51)), rel=0.01)


def test_the_channel_moves_between_rounds_only_with_doppler(jakes):
    later = FadingArrays(Fading.parse("one-hop:snr=0,doppler=0.1"), 1, names(50))
    later = later.metrics(np.arange(10_000) + 0.6)
    found = np.corrcoef(jakes[:10_000].ravel(), later.ravel())[0, 1]
    assert found == pytest.approx(j0(math.tau * 0.06) ** 2, abs=0.003)
    held = channel("one-hop").metric_of("a")
    assert held(7) == held(7.99) != held(8)
    assert abs(correlation(sample("one-hop", 20, 10_000), 1).mean()) < 0.01
    still = channel("one-hop:doppler=0").metric_of("a")
    assert still(0) == still(10**6)


def test_shadowing_is_fixed_and_normal_in_decibels():
    decibels = 10 * np.log10(sample("one-hop:snr=3,spread=6", 1_000, 400).mean(axis=0))
    assert decibels.mean() == pytest.approx(3, abs=0.6)
    assert decibels.std() == pytest.approx(6, abs=0.4)
    hops = np.log(FadingArrays(Fading.parse("two-hop:spread=6"), 1, names(1_000)).means)
    assert abs(np.corrcoef(hops.T)[0, 1]) < 0.1


@pytest.mark.parametrize(
    "text",
    [
        "one-hop:snr=-3",
        "two-hop:snr=10",
        "two-hop:snr=10,forward=amplify",
        "two-hop:snr=-20,forward=amplify",
        "two-hop:snr=60,forward=amplify",
        "one-hop:spread=8",
        "two-hop:spread=4",
        "two-hop:snr=0,spread=8,forward=amplify",
    ],
)
def test_the_assumed_law_is_that_of_the_metrics(text):
    law = channel(text).law()
    assert parse_law(str(law)) == law
    assert len(str(law)) < SMALL_BROADCAST_BYTES / 2
    shadowed = "spread" in text
    metrics = sample(text, *((4_000, 50) if shadowed else (10, 40_000)))
    for tail in (0.9, 0.5, 0.1, 0.02):
        found = (metrics > law.value_at(tail)).mean()
        assert found == pytest.approx(tail, abs=3.5 * math.sqrt(tail / (6e3 if shadowed else 4e5)))


@pytest.mark.parametrize(
    "text",
    [
        "one-hop",
        "one-hop:doppler=0.032",
        "two-hop:doppler=100,spread=5",
        "two-hop:doppler=0.3,forward=amplify",
    ],
)
def test_a_relay_alone_finds_what_the_simulator_does_in_any_order(text):
    times = [999_999_999, 0, 1_000, 999, 1_000.25, 3, 10**6 + 0.5, 0]
    together = channel(text).table(names(3))(np.array(times))
    for column, name in enumerate(names(3)):
        alone = channel(text).metric_of(name)
        assert list(map(alone, times)) == pytest.approx(together[:, column], rel=1e-9)
    assert channel(text, seed=2).metric_of(name)(0) != alone(0)


def test_a_relay_needs_no_numpy():
    program = (
        "import sys, relaysplit.cli.node as node\n"
        "options = node.Options(channel='two-hop:doppler=0.1,spread=3,forward=amplify')\n"
        "assert options.source().metric_of('a')(5) > 0 and 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_channel_has_one_spelling():
    spelt = str(Fading.parse(" Two-Hop: spread=0, doppler=1e-2, forward=decode"))
    assert spelt == str(Fading.parse(spelt)) == "two-hop:snr=10,doppler=0.01"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("rayleigh", "write one-hop:snr=DB"),
        ("one-hop:dopler=1", "did you mean 'doppler'"),
        ("one-hop:snr=10dB", "snr: '10dB' is not a number"),
        ("one-hop:doppler=nan", "from 0 to 100"),
        ("one-hop:spread=-1", "from 0 to 20"),
        ("one-hop:snr=1,snr=2", "given twice"),
        ("one-hop:forward=amplify", "needs two-hop"),
        ("two-hop:forward=af", "decode, amplify"),
    ],
)
def test_a_bad_channel_is_explained(text, complaint):
    with pytest.raises(BadInput, match=complaint):
        Fading.parse(text)
