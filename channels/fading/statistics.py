"""The distribution of a fading channel's metric."""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from ...protocol.laws import Exponential, Law, Table
from .model import AMPLIFY, Fading

Values = NDArray[np.float64]

# The tails at a table's knots. They are closest at the top, where the best of many relays is.
_TAILS = (0.99, 0.97, 0.94, 0.9, 0.85, 0.8, 0.75, 0.7, *np.geomspace(0.65, 1e-3, 40).tolist())
_TAILS += tuple(np.geomspace(1e-3, 1e-7, 25)[1:].tolist())
# Shadowing is averaged over these multiples of its deviation.
_SCORES = np.linspace(-6, 6, 49)


def chance_above(model: Fading, value: float, means: Values) -> Values:
    """P(metric > value) for each row of `means`, which holds the mean SNRs of a relay's hops."""
    each_hop_above = np.exp(-value * (1 / means).sum(axis=1))
    if model.forward != AMPLIFY:
        return np.asarray(each_hop_above)
    # The amplified SNR is above x when (first - x)(second - x) > x(x + 1), with both above x.
    products = value * (value + 1) / means.prod(axis=1)
    return np.asarray(each_hop_above * np.exp(-np.exp(np.interp(np.log(products), *_product()))))


@cache
def _product() -> tuple[Values, Values]:
    """log c and log(-log P(UV > c)), for exponential U and V of mean 1. The chance is
    2√c K₁(2√c), and on these scales it is almost a straight line.
    """
    logs, step = np.linspace(-25, 9, 681), 0.05
    u = np.exp(np.arange(-45, 6, step))
    chances = np.exp(-u - np.exp(logs)[:, None] / u) @ u * step
    return logs, np.log(-np.log(chances))


def law_of(model: Fading) -> Law:
    """The law of the metric of a relay whose shadowing is not known."""
    if not model.spread and model.forward != AMPLIFY:
        return Exponential(10 ** (model.snr / 10) / model.hops)
    return _table(replace(model, doppler=None))


@lru_cache(maxsize=256)
def _table(model: Fading) -> Table:
    scores = _SCORES if model.spread else np.zeros(1)
    grid = np.stack(np.meshgrid(*[scores] * model.hops), axis=-1).reshape(-1, model.hops)
    means, weights = 10 ** ((model.snr + model.spread * grid) / 10), np.exp(-(grid**2).sum(1) / 2)
    values = np.geomspace(min(means.min(), means.min() ** 2) / 1e3, 30 * means.max(), 600)
    tails = np.array([chance_above(model, x, means) @ weights for x in values]) / weights.sum()
    scale = np.log(-np.log(tails.clip(1e-300, 1 - 1e-9)))
    knots = np.exp(np.interp(np.log(-np.log(_TAILS)), scale, np.log(values)))
    # Every broadcast carries its law, so the numbers are kept short.
    return Table(
        (0.0, *(float(f"{value:.4g}") for value in knots)),
        (1.0, *(float(f"{tail:.4g}") for tail in _TAILS[:-1]), 0.0),
    )
