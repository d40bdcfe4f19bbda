"""What tables, plots and the report say about the correction for model error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.results.contents import NOT_CORRECTED, FitContents

MOVED = "how far the correction for model error moved the result, in posterior standard deviations"


def why_not(contents: FitContents) -> str:
    """Return why a fit's answers are not corrected, or an empty string if they are."""
    if contents.wants_correction:
        return contents.why_uncorrected
    if contents.origin in ("estimate", "bootstrap"):
        return "they come from a point estimate"
    if "model_error" not in contents.settings.get("options", {}):
        return "the fit was made without that correction"
    return "the fit did not ask for that correction"


def of_fit(contents: FitContents, extremes: xr.DataArray) -> str:
    """Return a few sentences on whether a fit's answers and its joint `extremes` are corrected."""
    if reason := why_not(contents):
        text = f"{NOT_CORRECTED.format(reason)} They hold only if the model is right."
        if "moved_in_sds" in extremes.coords:
            text += " The joint extremes describe the sample's rows, and so are corrected."
        return text
    return (
        "Answers about the rows, such as the chances of joint extremes, are corrected for model "
        "error. The edges' figures and the checks describe the model itself."
    )


def refusal(attrs: Mapping[str, Any]) -> str:
    """Return a result's sentence on why it could not be corrected, or else an empty string."""
    return attrs.get("not_corrected", "")


def moved(sds: float) -> str:
    """Return one entry of a column that shows how far each result was moved."""
    return "not corrected" if np.isnan(sds) else f"{sds:+z.1f}"


def in_brief(draws: xr.DataArray) -> str:
    """Return a few words on a result's correction, or none if it was not asked for."""
    if "moved_in_sds" not in draws.coords:
        return "not corrected for model error" if refusal(draws.attrs) else ""
    sds = draws["moved_in_sds"].values
    if sds.size == 1:
        return f"corrected for model error: moved {sds.item():+z.1f} sd"
    most = np.abs(sds[np.isfinite(sds)]).max(initial=0)
    return f"corrected for model error: moved up to {most:.1f} sd"


def of_answers_in_brief(contents: FitContents) -> str:
    """Return the same for a plot that computes its own answers from a fit."""
    if not contents.wants_correction:
        return ""
    return "not " * bool(contents.why_uncorrected) + "corrected for model error"
