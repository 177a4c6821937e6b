"""The law of a trace's values, or of a sample of another channel's.

It is the law that `empirical` in `protocol/laws/tables.py` makes of them, to the last digit, since
a seeded run depends on it. That needs no numpy, but takes over 200 bytes for each distinct value.
"""

import math
from fractions import Fraction

import numpy as np

from ..protocol.errors import BadInput
from ..protocol.laws import Law
from ..protocol.laws.tables import EMPIRICAL_VALUES, MAX_DECIMALS, measured_law, thinned
from .traces.column import chunks
from .traces.model import Metrics


def pooled_law(metrics: Metrics) -> Law:
    pool = metrics[~np.isnan(metrics)]
    if not len(pool):
        raise BadInput("no relay has a metric from which to learn a law: give --assume")
    zero = pool[np.argmax(pool == 0)]  # The first one decides between 0.0 and -0.0.
    pool.sort()
    starts = np.flatnonzero(np.append(True, pool[1:] != pool[:-1]))
    kept = starts[thinned(range(len(starts)), EMPIRICAL_VALUES)].tolist()
    total, ends = len(pool), pool.searchsorted(pool[kept], "right").tolist()
    bins = (
        (float(pool[at] or zero), (total - at) / total, (total - end) / total, end > at + 1)
        for at, end in zip(kept, ends, strict=True)
    )
    return measured_law(bins, len(starts), _step(pool))


def _step(rising: Metrics) -> Fraction | None:
    if max(-rising[0], rising[-1]) > 1e9:
        return None
    parts = [rising[part] for part in chunks(len(rising))]
    for scale in (10**decimals for decimals in range(MAX_DECIMALS + 1)):
        if all((np.rint(part * scale) / scale == part).all() for part in parts):
            factors = (np.gcd.reduce(np.rint(part * scale).astype(np.int64)) for part in parts)
            return Fraction(math.gcd(*factors) or 1, scale)
    return None
