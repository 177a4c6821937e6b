"""Laws, which are the probability distributions of metrics.

`families.py` defines them, `text.py` reads them as people write them, and `tables.py` makes them
from probabilities or measurements.
"""

from .families import Exponential, Law, Lognormal, Normal, Quantised, Table, Uniform, make_law

__all__ = ["Exponential", "Law", "Lognormal", "Normal", "Quantised", "Table", "Uniform", "make_law"]
