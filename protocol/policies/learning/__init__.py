"""Learning where the best metrics lie, for a policy that is not told their law."""

from .curve import Sighting, shown_sightings
from .learner import Learner

__all__ = ["Learner", "Sighting", "shown_sightings"]
