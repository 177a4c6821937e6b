"""The channel of `links.py` for many relays and times at once. The two differ only by rounding."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .links import SET_PERIODS, WAVES, fading_numbers, links_of, shifts
from .model import AMPLIFY, Fading, amplified


class FadingArrays:
    """`means` has a row for each relay, with the mean SNR of each of its hops."""

    def __init__(self, model: Fading, seed: int, names: Sequence[str]) -> None:
        links = [(link.start, link.mean) for name in names for link in links_of(model, seed, name)]
        self._model = model
        self._starts = np.array([start for start, _ in links], dtype=np.uint64)
        self.means = np.array([mean for _, mean in links]).reshape(-1, self._model.hops)
        self._uniform: Any = fading_numbers(seed).uniform  # Its sums work on arrays too.
        self._amplitudes = lru_cache(maxsize=3)(self._draw_amplitudes)

    def metrics(self, times: NDArray[Any]) -> NDArray[np.float64]:
        """A row for each time, and a column for each relay."""
        snrs = self._powers(times).reshape(len(times), *self.means.shape) * self.means
        first, last = snrs[..., 0], snrs[..., -1]
        forward = amplified if self._model.forward == AMPLIFY else np.minimum
        return np.asarray(forward(first, last))

    def _powers(self, times: NDArray[Any]) -> NDArray[np.float64]:
        if self._model.doppler is None:
            indices = self._starts + times.astype(np.uint64)[:, None]
            return np.asarray(-np.log(self._uniform(indices)))
        places = times * self._model.doppler / SET_PERIODS
        earlier = places.astype(np.int64)
        gains = np.zeros((len(times), len(self._starts)), dtype=np.complex128)
        sets, order = np.union1d(earlier, earlier + 1), np.argsort(earlier)
        spans = np.searchsorted(earlier[order], [sets - 1, sets + 1]).T
        for wave_set, (first, last) in zip(sets.tolist(), spans.tolist(), strict=True):
            rows = order[first:last]
            offsets = places[rows, None] - wave_set
            phasors = np.cos(offsets * np.pi / 2) * np.exp(1j * (offsets * shifts(wave_set)))
            gains[rows] += phasors @ self._amplitudes(wave_set)
        return np.asarray(gains.real**2 + gains.imag**2)

    def _draw_amplitudes(self, wave_set: int) -> NDArray[np.complex128]:
        """A row for each wave, and a column for each link."""
        waves = np.arange(WAVES * wave_set, WAVES * (wave_set + 1), dtype=np.uint64)
        at = self._starts + 2 * waves[:, None]
        sizes = np.sqrt(-np.log(self._uniform(at)) / WAVES)
        return np.asarray(sizes * np.exp(2j * np.pi * self._uniform(at + 1)))
