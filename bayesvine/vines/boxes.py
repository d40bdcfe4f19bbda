"""Names that are defined in `bayesvine.walk`."""

from bayesvine.walk.boxes import Box
from bayesvine.walk.integration import Integral, WeightedScores

__all__ = ["Box", "Integral", "WeightedScores"]
