"""`load`: from a saved file to the kind of posterior that it holds."""

import os

from bayesvine.inference import storage
from bayesvine.inference.dynamic.posterior import DynamicPosterior
from bayesvine.inference.posterior import Posterior
from bayesvine.inference.serial.posterior import SerialPosterior


def load(path: str | os.PathLike) -> Posterior:
    """Read a file written by `Posterior.save`, by this release or an earlier one."""
    structure, groups, settings = storage.read(path)
    options = settings.get("options", {})
    if "lags" in options:
        return SerialPosterior(structure, groups, settings)
    return (DynamicPosterior if "dynamics" in options else Posterior)(structure, groups, settings)
