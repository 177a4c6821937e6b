"""A trace's law is the one that stores of earlier versions hold."""

import numpy as np
import pytest

from relaysplit.channels.pooled import pooled_law
from relaysplit.protocol.laws.tables import empirical


@pytest.mark.parametrize("step", [None, 1, 0.25, 0.01, 1e-6, 1e9])
@pytest.mark.parametrize("rounds", [1, 2, 32, 33, 50, 2_000])
def test_it_is_the_empirical_law(step, rounds):
    chance = np.random.default_rng(rounds)
    metrics = chance.normal(0, 30, (3, rounds))
    if step:
        metrics = np.round(np.rint(metrics) * step if step > 1 else metrics // step * step, 6)
    if rounds > 33:
        metrics[chance.random(metrics.shape) < 0.2] = np.nan
        metrics[0, 0], metrics[1, :9] = -0.0, 0.0
    law, expected = pooled_law(metrics), empirical(metrics.ravel().tolist())
    assert (repr(law), str(law)) == (repr(expected), str(expected))
