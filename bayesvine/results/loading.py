"""`load`: from a saved file to the result that it holds."""

import os
from typing import Any

from bayesvine.results import storage
from bayesvine.results.estimate import Estimate, SerialEstimate
from bayesvine.results.posterior import Posterior


def load(path: str | os.PathLike) -> Any:
    """Read a fit that was saved by this release or an earlier one.

    Parameters
    ----------
    path : str or path
        A file that `Posterior.save` or `Estimate.save` wrote.

    Returns
    -------
    Posterior or Estimate
        Whichever was saved.
    """
    structure, groups, settings = storage.read(path)
    if settings["method"] != "estimate":
        return Posterior(structure, groups, settings)
    return (SerialEstimate if "series" in groups else Estimate)(structure, groups, settings)
