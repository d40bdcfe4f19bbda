"""The candidate families of a fit, as its draws record them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesvine.families.registry import is_registered, resolve
from bayesvine.families.rotation import Rotated
from bayesvine.families.spline.family import Spline


@dataclass(frozen=True, eq=False)
class RecordedFamilies:
    """The families among which the edges chose. The draws of `family` index their `labels`.

    Only `choices` needs a user's own families to be registered.
    """

    labels: list[str]
    draws: xr.Dataset

    @cached_property
    def choices(self) -> tuple[Rotated, ...]:
        """The candidate families, in the order of their labels in `labels`."""
        if missing := [label for label in self.labels if not is_registered(label)]:
            raise ValueError(
                f"this fit uses the family {missing[0]!r}, which is not built in; define it and "
                "call register_family first"
            )
        choices = tuple(map(resolve, self.labels))
        if self.has_spline is not None:
            # The fit used the built-in spline, even if a user's family has taken its name since.
            return tuple(Rotated(Spline()) if c.label == Spline.name else c for c in choices)
        width = self.draws.sizes["param"]
        if too_wide := [c.label for c in choices if c.is_nonparametric and c.size > width]:
            raise ValueError(
                f"this fit uses a family {too_wide[0]!r} that is not the built-in one; define it "
                "and call register_family first"
            )
        return choices

    @cached_property
    def has_spline(self) -> np.ndarray | None:
        """Where an edge has the spline, by chain, draw and edge; None if it is not a candidate."""
        is_built_in = self.draws.sizes["param"] == len(Spline.parameters)
        if Spline.name not in self.labels or not is_built_in:
            return None
        return self.draws["family"].values == self.labels.index(Spline.name)
