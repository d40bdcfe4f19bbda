"""The cdf of a margin that is a PyMC distribution: its inverse, and a check against its density."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayesvine.backend.terms import Evaluator
from bayesvine.backend.versions import import_pymc

pm = import_pymc()

_BISECTIONS = 60
_BRACKET = 100.0  # bisection works on arcsinh of the quantile, between minus and plus this
_LEVELS = np.linspace(0.05, 0.95, 19)
_STEP = 1e-3  # of a difference, as a share of the probability in the nearer tail
_LEAST_TAIL = 1e-3  # further out, a right cdf may have too few digits to be differenced
_TOLERANCE = 0.02
_STRAY_SHARE = 0.05  # a right cdf may lose its digits at a few values, as Student's does near 1e7
_MOST_FACTOR = 100  # by which a trial may move a parameter; right formulas overflow far beyond it
_HALVINGS = 40
_TRIAL = "trial value"

_OfValues = Callable[[np.ndarray], np.ndarray]


def log_cdf(law: Any, value: Any) -> Any:
    """Return `pm.logcdf`, except for the Wald distribution, whose formula in PyMC 5 is wrong."""
    if law.owner.op.name != "wald":
        return pm.logcdf(law, value)
    mu, lam, shift = law.owner.op.dist_params(law.owner)
    x = pt.switch(value > shift, value - shift, 1.0)
    root = pt.sqrt(lam / x)
    normal = pm.Normal.dist()
    first = pm.logcdf(normal, root * (x / mu - 1))
    second = 2.0 * lam / mu + pm.logcdf(normal, -root * (x / mu + 1))
    return pt.switch(value > shift, pt.logaddexp(first, second), -np.inf)


def bisected(log_cdf_at: _OfValues, levels: np.ndarray) -> np.ndarray:
    """Return the quantiles at these levels, from a log-cdf that takes one value for each."""
    middle = np.zeros(len(levels))
    for width in _BRACKET * 0.5 ** np.arange(1, _BISECTIONS + 1):
        middle += np.where(log_cdf_at(np.sinh(middle)) < np.log(levels), width, -width)
    return np.sinh(middle)


def check_cdf(column: str, law: Any, data: Any, points: Sequence[Mapping[str, Any]]) -> None:
    """Raise an error if a margin's `logcdf` is not the logarithm of its density's integral.

    They are compared under the current model's `trial_points`, at the margin's own quantiles and at
    the column's `data`, which is a tensor. A `logp` may leave out a constant, which does no harm.
    """
    # PyMC may copy the random variables that a distribution depends on, so they become inputs.
    inputs = {each: each.type(name=each.name) for each in pm.modelcontext(None).basic_RVs}
    law, data = graph_replace([law, data + 0.0], inputs, strict=False)
    trial = pt.vector(_TRIAL, dtype="float64")
    of_cdf, of_density, of_data = (
        Evaluator([tensor], [trial, *inputs.values()])
        for tensor in (log_cdf(law, trial), pm.logp(law, trial), data)
    )
    of_parameters = Evaluator(list(_parameters_of(law)), list(inputs.values()))
    initial, *jittered = points
    found = []
    spans_all_levels = True
    for point in (_moderated(each, initial, of_parameters) for each in jittered):
        log_cdf_at, log_density_at = (partial(_at, each, point) for each in (of_cdf, of_density))
        values = of_data(point)[0]
        # A margin whose parameters differ by row takes one value for each row.
        levels = np.resize(_LEVELS, len(values)) if law.ndim else _LEVELS
        quantiles = bisected(log_cdf_at, levels)
        with np.errstate(all="ignore"):
            spans_all_levels &= not (abs(np.exp(log_cdf_at(quantiles)) - levels) > _TOLERANCE).any()
            found += [_compared(log_cdf_at, log_density_at, x) for x in (quantiles, values)]
    if fault := _fault(np.hstack(found), spans_all_levels):
        raise ValueError(
            f"the `logcdf` of the margin of {column!r} does not agree with its `logp`: under trial "
            f"values of the parameters, {fault}. One of the two formulas is wrong, and the "
            "dependence would be wrong too. Correct it if it is your own; otherwise upgrade PyMC, "
            "or choose another distribution"
        )


def _parameters_of(law: Any) -> Iterator[Any]:
    """Yield a distribution's parameters, with those of any distributions that it is made of."""
    for tensor in law.owner.inputs:
        if tensor.owner and isinstance(tensor.owner.op, pm.logprob.abstract.MeasurableOp):
            yield from _parameters_of(tensor)
        elif getattr(tensor, "dtype", "").startswith("float"):
            yield tensor + 0.0


def _moderated(
    point: Mapping[str, Any], initial: Mapping[str, Any], of_parameters: Evaluator
) -> Mapping[str, Any]:
    """Return the point, moved towards the initial one until no parameter is of an absurd size.

    A slope of 1 on an age in years gives a parameter of exp(60), if its link is the logarithm.
    """
    with np.errstate(all="ignore"):
        usual = list(map(np.abs, of_parameters(initial)))
        for _ in range(_HALVINGS):
            if not any(
                ((now > _MOST_FACTOR * np.maximum(was, 1)) | (now < was / _MOST_FACTOR)).any()
                for now, was in zip(map(np.abs, of_parameters(point)), usual, strict=True)
            ):
                break
            point = {
                name: (value + initial[name]) / 2 if value.dtype.kind == "f" else value
                for name, value in point.items()
            }
    return point


def _at(function: Evaluator, point: Mapping[str, Any], x: np.ndarray) -> np.ndarray:
    return function({**point, _TRIAL: x})[0]


def _compared(log_cdf_at: _OfValues, log_density_at: _OfValues, x: np.ndarray) -> np.ndarray:
    """Return x, the cdf, its slope and the density, as the rows of an array.

    The slope is NaN where differences cannot find it: far out in a tail, and near a jump or a gap.
    """
    cdf, density = np.exp(log_cdf_at(x)), np.exp(log_density_at(x))
    tail = np.minimum(cdf, 1 - cdf)
    step = _STEP * tail / density
    is_usable = (tail > _LEAST_TAIL) & np.isfinite(step) & (step > 1e-10 * abs(x))
    step = np.where(is_usable, step, 0.0)
    for end in (x - step, x + step):
        is_usable &= abs(np.exp(log_density_at(end)) / density - 1) < _TOLERANCE
    slope = (np.exp(log_cdf_at(x + step)) - np.exp(log_cdf_at(x - step))) / (2 * step)
    return np.array([x, cdf, np.where(is_usable, slope, np.nan), density])


def _fault(compared: np.ndarray, spans_all_levels: bool) -> str:
    """Return the worst disagreement in words, or an empty string if there is none."""
    x, cdf, slope, density = compared
    # A formula need not hold outside the support, so this counts only if a level is missed too.
    if not spans_all_levels and (is_above_one := (cdf > 1 + _TOLERANCE) & (density > 0)).any():
        k = is_above_one.argmax()
        return f"the cdf at {x[k]:.4g} is {cdf[k]:.3g}, which is above 1"
    x, cdf, slope, density = compared[:, np.isfinite(slope)]
    ratios = slope / density
    errors = abs(ratios - 1)
    if (errors > _TOLERANCE).sum() <= _STRAY_SHARE * len(errors):
        return ""
    if spans_all_levels and np.ptp(ratios) < _TOLERANCE * ratios.min():
        return ""  # the density only lacks a constant
    k = errors.argmax()
    return f"the cdf's slope at {x[k]:.4g} is {slope[k]:.3g}, but the density is {density[k]:.3g}"
