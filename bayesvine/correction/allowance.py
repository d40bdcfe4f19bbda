"""`Allowance`: how one answer allows for model error, and what its result says about that."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from bayesvine.correction.reweighting import Correction, Reweighting
from bayesvine.results.model_at_parameters import ModelAtParameters

_LATEST_DRAWS = 8  # a simulation asks for one draw's weights several times in a row
_ROUNDING = 1e-6  # of the largest quantity; a smaller spread is the error of a solver
_ONE_SD = (0.1587, 0.8413)  # the normal probabilities below one sd on either side of the mean


@dataclass(frozen=True, eq=False)
class Allowance:
    """The correction that an answer gets, if it gets any.

    Attributes
    ----------
    note : str
        A sentence that says what is corrected, or why nothing is. It is empty for a fit that does
        not ask for a correction.
    is_applied : bool
        Whether the answer is corrected.
    correction : Correction or None
        The one correction that serves the whole answer. An answer about many pairs has none.
    """

    note: str = ""
    is_applied: bool = False
    correction: Correction | None = None

    @cached_property
    def under(self) -> Callable[[ModelAtParameters], Reweighting | None]:
        """The function that gives a draw's weights, or None if there is no correction."""
        correction = self.correction
        if correction is None:
            return lambda draw: None

        @lru_cache(_LATEST_DRAWS)
        def weights(draw: ModelAtParameters) -> Reweighting:
            return correction.under(correction.reference.under(draw))

        return weights

    def masses(self, draw: ModelAtParameters, scores: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Return a row of the paths' corrected masses, and then a row of the `masses` themselves.

        Without a correction there is only the second. `scores` are by variable, day and path.
        """
        if (weights := self.under(draw)) is None:
            return masses[None]
        residuals = weights.residuals(scores.reshape(len(scores), -1))
        return np.array([masses * weights.of_paths(residuals, scores.shape[1]), masses])

    def on_average(self, draw: ModelAtParameters) -> Reweighting | None:
        """Return the weights of the posterior predictive distribution, for this draw's rows."""
        if self.correction is None:
            return None
        return self.correction.on_average(self.correction.reference.under(draw))

    @property
    def refusal(self) -> dict[str, str]:
        """The entry of `attrs` that says why a correction that was wanted is not made, if so."""
        return {"not_corrected": self.note} if self.note and not self.is_applied else {}

    @property
    def notes_on_rows(self) -> list[str]:
        """The note for a result without draws, with the share of probability that is moved."""
        if self.correction is None:
            return [self.note]
        before, after = self.correction.carrier_masses
        moved = np.abs(after - before).sum() / 2
        return [self.note, f"That moved {moved:.0%} of the model's probability."]

    def attrs(
        self,
        values: np.ndarray,
        uncorrected: np.ndarray,
        shape: tuple[int, ...],
        *notes: str,
        centre: str = "mean",
    ) -> dict[str, Any]:
        """Return a result's `attrs`: its approximations, and how far the correction moved it.

        `values` and `uncorrected` are by draw, and one draw has this `shape`. `notes` are the
        result's other approximations. `centre` is "mean", or "median" for skewed draws.
        """
        if not self.is_applied:
            return {"approximations": " ".join([*notes, self.note]).strip()} | self.refusal
        centre_of: Callable = np.nanmedian if centre == "median" else np.nanmean
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # a quantity may be NaN in all draws
            after, before = (centre_of(x, axis=0).reshape(shape) for x in (values, uncorrected))
            # The larger of the two spreads is the unit, since either may be nearly 0.
            sd = np.fmax(_spread(values), _spread(uncorrected)).reshape(shape)
            least = _ROUNDING * np.abs(after[np.isfinite(after)]).max(initial=0)
            moved = np.where(sd > least, (after - before) / sd, 0.0)
        if after.size == 1:
            effect = f"That moved the {centre} from {before.item():.3g} to {after.item():.3g}."
        else:
            most = np.abs(moved[np.isfinite(moved)]).max(initial=0)
            effect = f"That moved the {centre}s by up to {most:.1f} posterior sds."
        return {
            "approximations": " ".join([*notes, self.note, effect]),
            "uncorrected": before[()],
            "moved_in_sds": moved[()],
        }


def _spread(draws: np.ndarray) -> np.ndarray:
    """Return the sd of the draws or, if some are infinite, half of their central 68% interval."""
    sd = np.nanstd(np.where(np.isinf(draws), np.nan, draws), axis=0)
    half_interval = np.ptp(np.nanquantile(draws, _ONE_SD, axis=0), axis=0) / 2
    return np.where(np.isinf(draws).any(axis=0), half_interval, sd)
