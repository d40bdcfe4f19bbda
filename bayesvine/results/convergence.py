"""Convergence diagnostics for a fit.

Chains are judged on Kendall's tau and on the family indicators. The sampler's own coordinates for
an edge would not do, because their meaning changes with the family. R-hat and the bulk effective
sample size (ESS) are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from bayesvine.families.base import MAX_TAU
from bayesvine.messages import counted, listed, quoted
from bayesvine.model.feedback import has_selective_gaps
from bayesvine.results.arviz_versions import array_stats
from bayesvine.vines.edges import parse_label

MOST_RHAT = 1.02
LEAST_ESS = 400
MOST_DIVERGENT = 0.001
_MOST_INDICATOR_RHAT = 1.05
_DISTORTED_P_VALUE = 1e-4  # the p-value below which the copula has distorted a margin
# The sd of the error in the log posterior, divided by the square root of the number of edges.
_MOST_INTEGRATION_ERROR = 0.75
_NEAR_LIMIT = 0.005  # a tau this close to MAX_TAU is at the limit
_NOTABLE_FAMILY = 0.05  # the R-hat of a less probable family is not judged


class ConvergenceWarning(UserWarning):
    """A warning that a fit's draws cannot be trusted yet.

    `fit` issues it when `diagnose` finds a problem, or when sampling was cut short. The message
    says what is wrong and what to do.
    """


@dataclass(frozen=True)
class Diagnosis:
    """The verdict on a fit's chains, as `diagnose` returns it.

    Attributes
    ----------
    ok : bool
        Whether no problem was found.
    verdict : str
        One sentence that says whether the chains have converged, with the figures below.
    findings : tuple of str
        Each problem that was found, with what to do about it.
    notes : tuple of str
        The approximations that the fit rests on. They do not affect `ok`.
    max_rhat : float
        The largest rank-normalised R-hat. It is taken over every tau that varies, and over the
        parameters of the margins and the dynamics. For a learnt structure, it also covers the
        log-likelihood and the presence of the first tree's edges. After `from_pymc`, it covers the
        tail dependence coefficients and all the model's variables. It is NaN if no chains were run.
    min_ess : float
        The smallest bulk effective sample size, over the same quantities.
    divergences : int or None
        The number of draws whose NUTS trajectory diverged, or None if no chains were run.
    distorted : tuple of str
        The columns whose margins the copula has pulled far from the fit to that column alone. Only
        a fit with feedback can have any. A column is left out if its gaps explain the difference.
    """

    findings: tuple[str, ...]
    notes: tuple[str, ...]
    max_rhat: float
    min_ess: float
    divergences: int | None
    distorted: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether no problem was found."""
        return not self.findings

    @property
    def verdict(self) -> str:
        """One sentence that says whether the chains have converged, with the main figures."""
        if self.divergences is None:
            return (
                "No chains were run, so there are none to judge. For figures to report, use `fit` "
                "with method='joint'."
            )
        # Distorted margins give one finding, which is about the model and not about the chains.
        converged = len(self.findings) == bool(self.distorted)
        state = "have converged" if converged else "cannot be trusted yet"
        if np.isnan(self.max_rhat):
            return f"The chains {state}: {counted(self.divergences, 'divergence')}."
        return (
            f"The chains {state}: largest R-hat "
            f"{self.max_rhat:.3f}, smallest bulk ESS {self.min_ess:,.0f}, "
            f"{counted(self.divergences, 'divergence')}."
        )

    def __repr__(self) -> str:
        findings = [f"- {finding}" for finding in self.findings]
        return "\n".join([self.verdict, *findings, *(f"Note: {note}" for note in self.notes)])


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return R-hat and bulk ESS for each quantity, from draws of shape (chain, draw, quantity).

    Both are NaN for a quantity that is constant or not finite, and for chains of under 8 draws.
    """
    rhat, ess = np.full((2, draws.shape[2]), np.nan)
    varies = np.isfinite(draws).all(axis=(0, 1)) & (draws != draws[0, 0]).any(axis=(0, 1))
    if varies.any() and draws.shape[1] >= 8:
        series = np.moveaxis(draws[..., varies], 2, 0)
        halves = series if len(draws) > 1 else _halved(series)
        with np.errstate(all="ignore"):  # chains stuck at different values have no variance within
            rhat[varies] = np.nan_to_num(array_stats().rhat(halves), nan=np.inf, posinf=np.inf)
            ess[varies] = array_stats().ess(series, method="bulk")
    return rhat, ess


def _halved(series: np.ndarray) -> np.ndarray:
    """Return a single chain as two halves, since ArviZ's R-hat needs at least two chains."""
    half = series.shape[-1] // 2
    return series[..., : 2 * half].reshape(len(series), 2, half)


def diagnosed(
    groups: Mapping[str, xr.Dataset], notes: Sequence[str] = (), of_chains: Diagnosis | None = None
) -> Diagnosis:
    """Return the diagnosis of the chains, with findings on rough integration or distorted margins.

    `of_chains` is the result of `assess(groups, notes)`, if the caller already has it.
    """
    diagnosis = of_chains or assess(groups, notes)
    error = float(groups["constant_data"].get("integration_error", 0))
    if error > most_integration_error(groups):
        finding = (
            f"The integration over intervals leaves an error of about {error:.1f} in the log "
            "posterior, which can sway the families' probabilities. Lower `truncation`, or use "
            "fewer coarse or incomplete columns."
        )
        diagnosis = replace(diagnosis, findings=(*diagnosis.findings, finding))
    p_values = groups["constant_data"].get("p_feedback")
    if p_values is None or not (p_values < _DISTORTED_P_VALUE).any():
        return diagnosis
    return _with_pulled_margins(diagnosis, groups, p_values.values < _DISTORTED_P_VALUE)


def _with_pulled_margins(
    diagnosis: Diagnosis, groups: Mapping[str, xr.Dataset], is_pulled: np.ndarray
) -> Diagnosis:
    """Add a note on the pulled margins whose gaps explain it, and a finding on any others."""
    names = groups["posterior"]["variable"].values
    is_selective = has_selective_gaps(groups["observed_data"]["data"].values)
    if (is_explained := is_pulled & is_selective).any():
        note = (
            f"The margins of {listed(map(quoted, names[is_explained]), 5)} differ from what their "
            "observed values alone say. That is expected, since their gaps depend on other columns."
        )
        diagnosis = replace(diagnosis, notes=(*diagnosis.notes, note))
    if not (distorted := tuple(names[is_pulled & ~is_selective])):
        return diagnosis
    advice = "Fit with feedback=False."
    if is_selective.any():
        advice = (
            "Try other margins or more `families`. Keep the feedback, without which the gaps in "
            f"{listed(map(quoted, names[is_selective]), 5)} would bias the fit."
        )
    finding = (
        f"The copula has pulled the margins of {listed(map(quoted, distorted), 5)} far from what "
        "their own columns say, which is a sign that the model is wrong. Probabilities and "
        f"predictions may be far off. {advice}"
    )
    return replace(diagnosis, findings=(*diagnosis.findings, finding), distorted=distorted)


def edges_at_limit(tau: xr.DataArray) -> Iterator[str]:
    """Yield a warning if the data ask for more dependence than a pair copula can have."""
    is_at_limit = (abs(tau) > MAX_TAU - _NEAR_LIMIT).mean(("chain", "draw")) > 0.5
    if edges := list(map(quoted, tau["edge"].values[is_at_limit.values])):
        yield (
            f"Kendall's tau is at its limit of {MAX_TAU} on {listed(edges, 4)}, so one variable is "
            "nearly a function of others, and their difference is overstated; drop one of them, or "
            "fit the residuals of its regression on the others"
        )


def assess(groups: Mapping[str, xr.Dataset], notes: Sequence[str] = ()) -> Diagnosis:
    """Return the diagnosis of the chains alone. `notes` are the fit's approximations."""
    if "sample_stats" not in groups:
        return Diagnosis((), tuple(notes), np.nan, np.nan, None)
    posterior = groups["posterior"]
    diverging = groups["sample_stats"]["diverging"].values
    judged = parameters_by_name(posterior)
    if groups["sample_stats"].attrs.get("sampler") == "pymc":
        judged |= _notable_tails(posterior)
    if "total_log_likelihood" in groups["sample_stats"]:
        log_likelihood = groups["sample_stats"]["total_log_likelihood"]
        judged |= _shared_by_structures(posterior["family"], log_likelihood)
    names = list(judged)
    rhat, ess = mixing(np.stack(list(judged.values()), axis=2))

    findings = []
    if diverging.shape[1] < 8:
        findings.append(
            f"Chains of {diverging.shape[1]} draws are too short to judge. Raise `draws`."
        )
    if (high := rhat > MOST_RHAT).any():
        findings.append(
            f"The chains disagree (R-hat up to {np.nanmax(rhat):.3f}, above {MOST_RHAT}) on "
            f"{_worst(names, high, -rhat)}. Raise `tune` and `draws`."
        )
    if (low := ess < LEAST_ESS).any():
        findings.append(
            f"Too few effective draws (down to {np.nanmin(ess):.0f}, below {LEAST_ESS}) for "
            f"{_worst(names, low, ess)}. Raise `draws`, or leave it unset."
        )
    if diverging.mean() >= MOST_DIVERGENT:
        findings.append(
            f"{diverging.sum()} of {diverging.size:,} draws diverged, so intervals may be biased. "
            "Raise `target_accept`, to 0.95 for instance."
        )
    if stuck := [quoted(edge) for edge in _stuck_edges(posterior["family"])]:
        findings.append(
            f"The chains favour different families on {listed(stuck, 4)}, so family probabilities "
            "are unreliable there. Raise `draws`, or offer fewer `families`."
        )
    worst = float(np.fmax.reduce(rhat)), float(np.fmin.reduce(ess))
    return Diagnosis(tuple(findings), tuple(notes), *worst, int(diverging.sum()))


def parameters_by_name(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the draws of each quantity that every family shares, by its name in messages.

    These are each edge's tau, and every parameter that does not belong to an edge. The parameters
    of the ranks' Pareto tails are left out, since they are drawn independently.
    """
    judged = {}
    for name, draws in posterior.items():
        is_pareto_tail = str(name).endswith(("_tail_shape", "_tail_scale"))
        if name == "tau" or not ("edge" in draws.dims or is_pareto_tail):
            keys = product(*(draws[dim].values for dim in draws.dims[2:]))
            columns = np.moveaxis(draws.values.reshape(*draws.shape[:2], -1), 2, 0)
            for key, column in zip(keys, columns, strict=True):
                place = " in ".join(repr(str(label)) for label in key)
                judged[f"{name} of {place}" if place else str(name)] = column
    return judged


def _notable_tails(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Return the tail dependence coefficients that are above 0 in a notable share of the draws.

    A sampler of the user's choice may mix well in tau, and badly in a family's other parameters.
    """
    return {
        f"{name} of {quoted(edge)}": draws
        for name in ("lambda_lower", "lambda_upper")
        for edge, draws in zip(
            posterior["edge"].values, np.moveaxis(posterior[name].values, 2, 0), strict=True
        )
        if (draws > 0).mean() > _NOTABLE_FAMILY
    }


def _shared_by_structures(family: xr.DataArray, loglik: xr.DataArray) -> dict[str, np.ndarray]:
    """Return quantities that have a meaning under every structure, to judge a learnt one by.

    They are the log-likelihood, and the presence of each uncertain edge of the first tree.
    """
    shared = {"the log-likelihood": loglik.values}
    for edge, present in zip(
        family["edge"].values, np.moveaxis(family.values >= 0, 2, 0), strict=True
    ):
        if _NOTABLE_FAMILY < present.mean() < 1 - _NOTABLE_FAMILY and not parse_label(edge)[1]:
            shared[f"the presence of {quoted(edge)}"] = present
    return shared


def _worst(names: Sequence[str], flagged: np.ndarray, order: np.ndarray) -> str:
    """Return the names of the three flagged quantities that are lowest in `order`, as text."""
    return listed([names[k] for k in np.argsort(order) if flagged[k]], 3)


def _stuck_edges(family: xr.DataArray) -> Iterator[str]:
    """Yield the edges on which the chains disagree about the family.

    The chains start from different families. So if they all keep to the same family, that family is
    certain, and the edge is not reported.
    """
    for edge, family_indices in zip(
        family["edge"].values, np.moveaxis(family.values, 2, 0), strict=True
    ):
        values, counts = np.unique(family_indices, return_counts=True)
        notable = values[counts > _NOTABLE_FAMILY * family_indices.size]
        if (
            len(notable) > 1 and family_indices.shape[1] >= 8 and values[0] >= 0
        ):  # -1 is an absent edge
            visits = (family_indices == notable[:, None, None]).astype(float)
            with np.errstate(all="ignore"):
                rhat = array_stats().rhat(
                    visits if len(family_indices) > 1 else _halved(visits), method="split"
                )
            if not (rhat <= _MOST_INDICATOR_RHAT).all():
                yield edge


def most_integration_error(groups: Mapping[str, xr.Dataset]) -> float:
    """Return the largest error from integrating over intervals that `diagnose` accepts."""
    return _MOST_INTEGRATION_ERROR * groups["posterior"].sizes["edge"] ** 0.5
