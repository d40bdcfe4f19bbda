"""The sentences of the methods paragraph about the data and their margins."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from bayesvine.data.incomplete import dropped_rows
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.empirical.pareto_tails import SHAPE_PRIOR_MEAN, SHAPE_PRIOR_SD
from bayesvine.margins.registry import restore_margin
from bayesvine.messages import counted, label_at, listed
from bayesvine.report.paper.citations import Citations
from bayesvine.results.contents import FitContents

_MOST_NAMES = 12
_LAWS = {
    "student": "Student's t",
    "gev": "generalised extreme value",
    "generalised_pareto": "generalised Pareto",
    **{name: name.capitalize() for name in ("weibull", "lomax", "bernoulli", "poisson")},
}
_INNOVATIONS = {
    "student": "Student's t",
    "skewt": "skew-t",
    "ged": "generalised error",
    "nig": "normal inverse Gaussian",
    "gh": "generalised hyperbolic",
}
_VOLATILITIES = {
    "garch": ("GARCH(1,1)", "garch"),
    "gjr": ("GJR-GARCH(1,1)", "gjr"),
    "egarch": ("EGARCH(1,1)", "egarch"),
    "figarch": ("FIGARCH(1,d,1)", "figarch"),
    "fiegarch": ("FIEGARCH", "fiegarch"),
}


def sentences(contents: FitContents, cite: Citations) -> Iterator[str]:
    yield _sample(contents)
    if dropped := dropped_rows(contents.warnings):
        yield f"That is after leaving out {counted(dropped, 'row')} with missing values."
    for name, categories in contents.columns.categories.items():
        if name in contents.columns.variables and categories.kind != "boolean":
            order = listed(categories.levels, _MOST_NAMES)
            yield f"The levels of {name} were, from low to high, {order}."
    margins = contents.margins
    if series := contents.settings.get("series"):  # its table of lags is on the uniform scale
        margins = [restore_margin(series["margin"], contents.series)]
    by_description: dict[str, list[str]] = {}
    for name, margin in zip(contents.columns.variables, margins, strict=True):
        by_description.setdefault(_margin(margin, cite), []).append(name)
    for description, names in by_description.items():
        subject = "Each variable" if len(names) == len(margins) > 1 else _subject(names)
        yield f"{subject} {description}."
    if automatic := contents.settings.get("options", {}).get("automatic_margins"):
        yield f"For {listed(automatic, _MOST_NAMES)}, the margin was first selected by BIC."
    yield from _tails(contents, cite)

    if gaps := int(contents.data.isna().to_numpy().sum()):
        yield f"Incomplete rows were kept, taking {counted(gaps, 'value')} as missing at random."
    if any(margin.traits.has_intervals for margin in contents.margins):
        method = (
            f"the GHK simulator {cite('ghk')}" if contents.description.uses_ghk else "simulation"
        )
        yield (
            f"A {_kinds_of_interval(contents)} value fixes only an interval of the copula's scale, "
            f"and was integrated over that interval by {method}, so dependence refers to "
            "continuous latent variables."
        )


def _kinds_of_interval(contents: FitContents) -> str:
    """Return the kinds of value that this fit treats as intervals, as in "tied or missing"."""
    kinds = {
        "tied": any(
            margin.traits.has_atoms and not margin.traits.is_censored for margin in contents.margins
        ),
        "censored": any(margin.traits.is_censored for margin in contents.margins),
        "missing": contents.data.isna().any(axis=None),
    }
    return " or ".join(kind for kind, is_present in kinds.items() if is_present)


def _tails(contents: FitContents, cite: Citations) -> Iterator[str]:
    """Yield how rank margins were extrapolated, if their tails have shapes that were sampled."""
    limits = {
        margin.spec["max_shape"]
        for margin in contents.margins
        if margin.traits.description.startswith("ranks") and isinstance(margin.spec, Mapping)
    }
    if limits and any(str(name).endswith("_tail_shape") for name in contents.draws):
        yield (
            "For simulation, the unbounded tails of nonparametric margins were generalised Pareto "
            f"{cite('pareto')}, with a normal prior on the shape (mean {SHAPE_PRIOR_MEAN}, sd "
            f"{SHAPE_PRIOR_SD}) truncated above at {' or '.join(map(str, sorted(limits)))}."
        )


def _sample(contents: FitContents) -> str:
    names = contents.columns.variables
    rows = contents.data.index
    if not contents.abilities.joins_columns:
        return f"We analysed one series ({names[0]}) of {len(contents.series):,} observations."
    dates = ""
    if isinstance(rows, pd.DatetimeIndex):
        dates = f", from {label_at(rows, rows.argmin())} to {label_at(rows, rows.argmax())}"
    return (
        f"We analysed {len(rows):,} observations of {len(names)} variables "
        f"({listed(names, _MOST_NAMES)}){dates}."
    )


def _subject(names: list[str]) -> str:
    if len(names) == 1:
        return f"The variable {names[0]}"
    return f"Each of {listed(names, _MOST_NAMES)}"


def _margin(margin: MarginBlock, cite: Citations) -> str:
    """Return what was assumed of one variable, as the rest of a sentence about it."""
    spec = margin.spec
    if spec == "uniform":
        return "was taken as given on the uniform scale"
    if margin.traits.description == "pseudo":
        return f"was replaced by its scaled ranks, which were taken as known {cite('pseudo')}"
    if margin.traits.description.startswith("ranks"):
        ranks = (
            "had a nonparametric margin, which entered through the rank likelihood "
            f"{cite('rank likelihood')}"
        )
        if margin.traits.is_censored:
            ranks += f" and allowed for censoring by the product limit {cite('product limit')}"
        return ranks
    if not isinstance(spec, Mapping):
        return f"had the margin {margin.traits.description}"
    if "scipy" in spec:
        return f"had a margin of the family {spec['scipy']} (in SciPy's naming), written in PyMC"
    return _law(spec["law"]) if "law" in spec else _filter(spec, cite)


def _law(law: Mapping[str, Any]) -> str:
    name = _LAWS.get(law["name"], law["name"].replace("_", " "))
    text = f"had {_with_article('zero-inflated ' * law['zero_inflated'] + name)} margin"
    details = []
    if law["covariates"]:
        details.append(f"a regression on {listed(law['covariates'], _MOST_NAMES)}")
    if law["exposure"]:
        details.append(f"the exposure {law['exposure']}")
    for side in ("left", "right"):
        if flag := law[f"{side}_censored"]:
            details.append(f"{side} censoring marked by {flag}")
    return f"{text}, with {listed(details)}" if details else text


def _filter(spec: Mapping[str, Any], cite: Citations) -> str:
    law = _INNOVATIONS.get(spec["innovations"], spec["innovations"])
    source = f" {cite('skew-t')}" if law == "skew-t" else ""
    mean = spec["mean"].replace("ar1", "ar(1)")
    has_constant_mean = mean in ("zero", "constant")
    if has_constant_mean and spec["volatility"] == "constant" and law != "ranks":
        centre = " with a mean of zero" * (mean == "zero")
        return f"had {_with_article(law)} margin{source}{centre}"

    parts = [f"a {mean} mean" if has_constant_mean else f"an {mean.upper().replace('D', 'd')} mean"]
    if spec["in_mean"]:
        parts[0] += " plus a multiple of the volatility"
    if spec["volatility"] == "constant":
        parts.append("a constant variance")
    else:
        name, key = _VOLATILITIES[spec["volatility"]]
        parts.append(f"{_with_article(name)} variance {cite(key)}")
    if spec.get("spillover"):
        parts[1] += " that also responds to the previous squared move of all variables' average"
    parts.append("nonparametric innovations" if law == "ranks" else f"{law} innovations{source}")
    return f"had {', '.join(parts[:-1])}, and {parts[-1]}"


def _with_article(words: str) -> str:
    return f"{'an' if words[0].lower() in 'aeio' else 'a'} {words}"
