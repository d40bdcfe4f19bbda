"""Give each coordinate of a pseudo-posterior the spread that the sample's design implies.

Tempering widens every coordinate by the same, typical design effect. But a slope on a covariate
that is constant within clusters has a far larger effect than one that is not. So each coordinate's
draws are rescaled by its own, after Williams and Savitsky (2021). Their full matrix needs more
clusters than coordinates, and only its diagonal is used here.
"""

import numpy as np

from bayesvine.design.sample_design import SampleDesign
from bayesvine.margins.collection import Margins
from bayesvine.model.blocks import Point, Trace, WholeModel

_MOST_RESCALED = 150  # of the copula's coordinates; the others keep the typical design effect
_STEP = 1e-3  # of a finite difference in a whitened coordinate


def of_position(model: WholeModel) -> Point:
    """Return the factor by which each continuous variable's deviations are to be multiplied."""
    position, most = model.position(model.mode), model.margins.size + _MOST_RESCALED
    among, precision = model.precision if len(position) <= most else model.curvature(most)

    def by_row(step: np.ndarray) -> np.ndarray:
        point = model.mode | model.continuous(position + np.bincount(among, step, len(position)))
        return model.copula.log_density(point, model.rows(point)).by_row

    at_mode = by_row(np.zeros(len(among)))
    gradients = np.zeros((len(among), len(at_mode)))
    for k, step in enumerate(_STEP * np.eye(len(among))):
        gradients[k] = (by_row(step) - at_mode) / _STEP
    # The margins' coordinates come first in `among`, and have terms of their own.
    gradients[: model.margins.size] += model.margins.row_gradients(model.mode["eta"])
    tempering = np.full(len(among), model.design.tempering)
    tempering[: model.margins.size] = _tempering(model.margins, model.design)

    covariance = np.linalg.inv(precision)
    factors = np.ones(len(position))
    factors[among] = _factors(
        model.design, covariance @ gradients, covariance.diagonal(), tempering
    )
    return model.continuous(factors)


def of_margins_alone(margins: Margins, design: SampleDesign) -> np.ndarray:
    """Return those factors for margins that are each learnt from their own column."""
    # Their coordinates are whitened, so a row's gradient is its influence.
    influence = margins.row_gradients(np.zeros(margins.size))
    return _factors(design, influence, np.ones(margins.size), _tempering(margins, design))


def _tempering(margins: Margins, design: SampleDesign) -> np.ndarray:
    """Return the tempering of each coordinate's margin. A filter has none."""
    by_column = [1.0 if block.traits.has_filter else design.tempering for block in margins.blocks]
    return np.repeat(by_column, [block.size for block in margins.blocks])


def _factors(
    design: SampleDesign, influence: np.ndarray, variances: np.ndarray, tempering: np.ndarray
) -> np.ndarray:
    """Return the factors of coordinates that have these posterior variances and this tempering.

    `influence` is each row's gradient times the posterior covariance, by coordinate and row. The
    part of a variance that the prior gives is not rescaled.
    """
    effects = design.cautious_effects(influence)
    of_data = np.minimum(tempering * design.variances_if_simple(influence) / variances, 1)
    return np.sqrt(1 + of_data * (effects * tempering - 1))


def rescaled(trace: Trace, factors: Point) -> Trace:
    """Return the trace with some variables' deviations from their mean multiplied by factors."""
    means = {name: trace[name].mean(axis=(0, 1)) for name in factors}
    return {
        **trace,
        **{name: mean + factors[name] * (trace[name] - mean) for name, mean in means.items()},
    }
