"""Whether chains can be trusted, judged on tau and the indicators rather than on xi."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from bayesvine.data.messages import counted, listed, quoted
from bayesvine.families.base import MAX_TAU
from bayesvine.results.arviz_versions import array_stats
from bayesvine.vines.edges import parse_label

MOST_RHAT = 1.02
LEAST_ESS = 400
MOST_DIVERGENT = 0.001
_MOST_INDICATOR_RHAT = 1.05
_PULLED = 1e-4  # the p-value below which the copula has distorted a margin
_ROUGH = 0.75  # the sd of the error in the log posterior, for each edge
_NEAR_LIMIT = 0.005
_NOTABLE_FAMILY = 0.05  # a rarer family's R-hat is not judged


class ConvergenceWarning(UserWarning):
    """A fit's chains cannot be trusted yet. `diagnose` says why, and what to do."""


@dataclass(frozen=True)
class Diagnosis:
    """The verdict on a fit's chains.

    Attributes
    ----------
    ok : bool
        Whether nothing was found.
    verdict : str
        The same in a sentence, with the figures below.
    findings : tuple of str
        What is wrong and what to do, in plain words.
    notes : tuple of str
        The approximations that the fit rests on. They do not affect `ok`.
    max_rhat, min_ess : float
        The worst rank-normalised R-hat and bulk ESS, over every tau that varies and the
        parameters of margins and dynamics; for a learnt structure, also over the log-likelihood
        and the first tree's edges. NaN where there are no chains to judge.
    divergences : int or None
        None where there are no chains.
    distorted : tuple of str
        The columns whose margins the copula has pulled far from what they say alone. Only a fit
        with feedback can have any.
    """

    findings: tuple[str, ...]
    notes: tuple[str, ...]
    max_rhat: float
    min_ess: float
    divergences: int | None
    distorted: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.findings

    @property
    def verdict(self) -> str:
        if self.divergences is None:
            return "No chains were run, so there are none to judge."
        converged = len(self.findings) == bool(self.distorted)
        state = "have converged" if converged else "cannot be trusted yet"
        return (
            f"The chains {state}: largest R-hat "
            f"{self.max_rhat:.3f}, smallest bulk ESS {self.min_ess:,.0f}, "
            f"{counted(self.divergences, 'divergence')}."
        )

    def __repr__(self) -> str:
        findings = [f"- {finding}" for finding in self.findings]
        return "\n".join([self.verdict, *findings, *(f"Note: {note}" for note in self.notes)])


def mixing(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and bulk ESS of (chain, draw, quantity) draws; NaN for one that does not vary."""
    rhat, ess = np.full((2, draws.shape[2]), np.nan)
    varies = np.isfinite(draws).all(axis=(0, 1)) & (draws != draws[0, 0]).any(axis=(0, 1))
    if varies.any() and draws.shape[1] >= 8:
        series = np.moveaxis(draws[..., varies], 2, 0)
        halves = series if len(draws) > 1 else _halved(series)
        with np.errstate(all="ignore"):  # chains that are stuck apart have no variance of their own
            rhat[varies] = np.nan_to_num(array_stats().rhat(halves), nan=np.inf, posinf=np.inf)
            ess[varies] = array_stats().ess(series, method="bulk")
    return rhat, ess


def _halved(series: np.ndarray) -> np.ndarray:
    """One chain as two, since ArviZ's R-hat wants at least two."""
    half = series.shape[-1] // 2
    return series[..., : 2 * half].reshape(len(series), 2, half)


def diagnosed(groups: Mapping[str, xr.Dataset], notes: Sequence[str] = ()) -> Diagnosis:
    """Return `assess`, with a finding on any margins that the copula has distorted."""
    diagnosis = assess(groups, notes)
    error = float(groups["constant_data"].get("integration_error", 0))
    if error > _ROUGH * np.sqrt(groups["posterior"].sizes["edge"]):
        finding = (
            f"The integration over intervals leaves an error of about {error:.1f} in the log "
            "posterior, which can sway the families' probabilities. Lower `truncation`, or use "
            "fewer coarse or incomplete columns."
        )
        diagnosis = replace(diagnosis, findings=(*diagnosis.findings, finding))
    p_values = groups["constant_data"].get("p_feedback")
    if p_values is None or not (p_values < _PULLED).any():
        return diagnosis
    distorted = tuple(groups["posterior"]["variable"].values[p_values.values < _PULLED])
    finding = (
        f"The copula has pulled the margins of {listed(map(quoted, distorted), 5)} far from what "
        "their own columns say, which is a sign that the model is wrong. Risk figures may be far "
        "off. Fit with feedback=False."
    )
    return replace(diagnosis, findings=(*diagnosis.findings, finding), distorted=distorted)


def edges_at_limit(tau: xr.DataArray) -> Iterator[str]:
    """Yield a warning if the data ask for more dependence than a pair copula can have."""
    is_pressed = (abs(tau) > MAX_TAU - _NEAR_LIMIT).mean(("chain", "draw")) > 0.5
    if edges := list(map(quoted, tau["edge"].values[is_pressed.values])):
        yield (
            f"Kendall's tau is at its limit of {MAX_TAU} on {listed(edges, 4)}, so one variable is "
            "nearly a function of others, and their difference is overstated; drop one of them, or "
            "fit that difference instead"
        )


def assess(groups: Mapping[str, xr.Dataset], notes: Sequence[str] = ()) -> Diagnosis:
    """Judge the chains in these groups. `notes` are the fit's approximations."""
    if "sample_stats" not in groups:
        return Diagnosis((), tuple(notes), np.nan, np.nan, None)
    posterior = groups["posterior"]
    diverging = groups["sample_stats"]["diverging"].values
    judged = _judged(posterior)
    if "total_log_likelihood" in groups["sample_stats"]:
        log_likelihood = groups["sample_stats"]["total_log_likelihood"]
        judged |= _shared_by_structures(posterior["family"], log_likelihood)
    names = list(judged)
    rhat, ess = mixing(np.stack(list(judged.values()), axis=2))

    findings = []
    if diverging.shape[1] < 8:
        findings.append(f"{diverging.shape[1]} draws a chain are too few to judge. Raise `draws`.")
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


def _judged(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Return each edge's tau and every parameter that is not an edge's, by a name for messages."""
    judged = {}
    for name, own in posterior.items():
        is_from_no_chain = str(name).endswith(("_tail_shape", "_tail_scale"))
        if name == "tau" or not ("edge" in own.dims or is_from_no_chain):
            keys = product(*(own[dim].values for dim in own.dims[2:]))
            columns = np.moveaxis(own.values.reshape(*own.shape[:2], -1), 2, 0)
            for key, column in zip(keys, columns, strict=True):
                place = " in ".join(repr(str(label)) for label in key)
                judged[f"{name} of {place}" if place else str(name)] = column
    return judged


def _shared_by_structures(family: xr.DataArray, loglik: xr.DataArray) -> dict[str, np.ndarray]:
    """The log-likelihood, and whether each doubtful edge of the first tree is there."""
    shared = {"the log-likelihood": loglik.values}
    for edge, present in zip(
        family["edge"].values, np.moveaxis(family.values >= 0, 2, 0), strict=True
    ):
        if _NOTABLE_FAMILY < present.mean() < 1 - _NOTABLE_FAMILY and not parse_label(edge)[1]:
            shared[f"the presence of {quoted(edge)}"] = present
    return shared


def _worst(names: Sequence[str], flagged: np.ndarray, order: np.ndarray) -> str:
    return listed([names[k] for k in np.argsort(order) if flagged[k]], 3)


def _stuck_edges(family: xr.DataArray) -> Iterator[str]:
    """An indicator that is the same in all of the dispersed chains is certain, not stuck."""
    for edge, codes in zip(family["edge"].values, np.moveaxis(family.values, 2, 0), strict=True):
        values, counts = np.unique(codes, return_counts=True)
        notable = values[counts > _NOTABLE_FAMILY * codes.size]
        if len(notable) > 1 and codes.shape[1] >= 8 and values[0] >= 0:  # -1 is an absent edge
            visits = (codes == notable[:, None, None]).astype(float)
            with np.errstate(all="ignore"):
                rhat = array_stats().rhat(
                    visits if len(codes) > 1 else _halved(visits), method="split"
                )
            if not (rhat <= _MOST_INDICATOR_RHAT).all():
                yield edge
