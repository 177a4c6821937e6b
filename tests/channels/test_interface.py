"""Every channel, and one that defines only `metric_of`, serves the simulator and outage alike."""

import math

import numpy as np
import pytest

from relaysplit.analysis.simulator import simulate, simulate_rounds
from relaysplit.channels.base import Channel, numbered
from relaysplit.channels.fading.channel import FadingChannel
from relaysplit.channels.fading.model import Fading
from relaysplit.channels.replayed import TraceChannel
from relaysplit.channels.seeded import SeededChannel
from relaysplit.protocol.chance import Stream
from relaysplit.protocol.errors import BadInput
from relaysplit.protocol.laws import Exponential
from relaysplit.protocol.policies import Scheme
from relaysplit.testbed.results.outage import EndedRound, OutageTally


class Patchy(Channel):
    """An exponential SNR of mean 10. Each relay has no reading in a tenth of the rounds."""

    def metric_of(self, name):
        level, present = Stream(1, "level", name), Stream(1, "present", name)

        def metric(time):
            heard = present.uniform(int(time)) > 0.1
            return -10 * math.log(level.uniform(int(time))) if heard else None

        return metric


@pytest.fixture
def trace(tmp_path):
    (tmp_path / "t.csv").write_text("a,b,c\n-70,-60,-80\n-50,,-65\n-71,-72,-69\n")
    return TraceChannel(str(tmp_path / "t.csv"), {})


@pytest.fixture(params=["own", "fading", "trace"])
def channel(request, trace):
    fading = FadingChannel(Fading.parse("two-hop:doppler=0.2,spread=3"), 4)
    return {"own": Patchy(), "fading": fading, "trace": trace}[request.param]


def test_the_simulator_selects_the_relay_that_the_relays_own_look_ups_put_first(channel):
    outline = channel.outline()
    names, rounds = outline.names or numbered("node", 3), outline.rounds or 200
    played = simulate_rounds(
        Scheme(law=channel.law()), nodes=3, select=1, rounds=rounds, metrics=channel
    )
    for number, each in zip(range(rounds), played, strict=True):
        metrics = {name: channel.metric_of(name)(number) for name in names}
        heard = [name for name in names if metrics[name] is not None]
        assert list(each.selected) == sorted(heard, key=metrics.get)[-1:]


def test_a_channel_of_fresh_draws_is_simulated_as_its_law_with_its_own_seed():
    law = Exponential(10)

    def outcomes(metrics, seed):
        how = {"nodes": 20, "select": 2, "rounds": 50, "metrics": metrics}
        return [each.outcomes for each in simulate_rounds(Scheme(law=law, seed=seed), **how)]

    assert outcomes(SeededChannel(law, 7), 0) == outcomes(law, 7) != outcomes(law, 0)


def test_a_recording_is_not_simulated_past_its_end_or_with_other_relays(trace):
    with pytest.raises(BadInput, match="only 3 rounds, not 4"):
        simulate(Scheme(), nodes=3, select=1, rounds=4, metrics=trace)
    with pytest.raises(BadInput, match="3 relays, not 2"):
        simulate(Scheme(), nodes=2, select=1, rounds=3, metrics=trace)


def test_a_law_that_is_not_stated_is_learnt_well_enough_for_the_papers_mean():
    tally = simulate(Scheme(law=Patchy().law()), nodes=20, select=1, rounds=2_000, metrics=Patchy())
    assert tally.summary()["mean_slots"] == pytest.approx(2.45, abs=0.15)


def test_a_channel_with_no_readings_has_no_law_to_learn():
    class Silent(Channel):
        def metric_of(self, name):
            return lambda time: None

    assert np.isnan(Silent().table("ab")(np.arange(2))).all()
    with pytest.raises(BadInput, match="give --assume"):
        Silent().law()


def test_outage_needs_nothing_more_of_a_channel():
    outage = OutageTally(Patchy(), {"rate": 2})
    outage.add([EndedRound(n, 1, ["a"], "ok") for n in range(4_000)])
    figures, theory = outage.figures("abcdefgh"), 1 - 0.9 * math.exp(-3 / 10)
    assert figures["outage_rate"] == pytest.approx(theory, abs=0.03)
    assert figures["random_outage_rate"] == pytest.approx(theory, abs=0.03)
