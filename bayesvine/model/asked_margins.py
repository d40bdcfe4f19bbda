"""The argument `margins`: what it asks of the table, and the margin blocks that it leads to."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bayesvine.data.preparation import PreparedTable
from bayesvine.data.requirements import extreme_size
from bayesvine.data.roles import Expected, Request, Role, Use
from bayesvine.design.sample_design import SampleDesign
from bayesvine.margins import binding
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.empirical.specification import Ranks
from bayesvine.margins.gaps import with_gaps
from bayesvine.margins.laws.specification import Law
from bayesvine.margins.registry import under_design
from bayesvine.messages import quoted, warn_of
from bayesvine.model import design_doubts
from bayesvine.model.combinations import NEED_EXACT_CELLS
from bayesvine.model.regression_size import check_covariates


@dataclass(frozen=True)
class AskedMargins:
    """The margins that the user has named by column, and the one for every other variable."""

    named: Mapping[str, Any]
    default: Any

    @classmethod
    def of(cls, margins: Any) -> AskedMargins:
        if not isinstance(margins, Mapping):
            return cls({}, binding.resolved(margins))
        named = {str(name): binding.resolved(margin) for name, margin in margins.items()}
        return cls(named, binding.resolved("ranks"))

    def by_variable(self, variables: Collection[str]) -> dict[str, Any]:
        return {name: self.named.get(name, self.default) for name in variables}

    @property
    def features(self) -> set[str]:
        """What these margins ask of the model, under the names that `check_combination` uses."""
        margins = [self.default, *self.named.values()]
        asked_for = {
            "filter": any(map(binding.may_filter, margins)),
            "spillover": any(getattr(margin, "spillover", False) for margin in margins),
            "covariates": any(law._predictors for law in self._laws),
            "other columns": any(self._uses),
        }
        return {feature for feature, is_on in asked_for.items() if is_on}

    @property
    def _laws(self) -> list[Law]:
        return [law for law in (self.default, *self.named.values()) if isinstance(law, Law)]

    @property
    def _uses(self) -> list[Use]:
        return [use for margin in (self.default, *self.named.values()) for use in _uses_of(margin)]

    def request(self, features: Collection[str]) -> Request:
        """Return what these margins ask of a table, in a model that has these features."""

        def expected(margin: Any) -> Expected:
            takes_intervals = NEED_EXACT_CELLS.isdisjoint(features)
            return Expected(
                is_uniform=margin == "uniform",
                has_ties=takes_intervals and binding.allows_ties(margin),
                is_in_time_order=binding.may_filter(margin),
                takes_censoring=takes_intervals and binding.takes_censoring(margin),
            )

        return Request(
            uses=self._uses,
            expected={name: expected(margin) for name, margin in self.named.items()},
            default=expected(self.default),
        )

    def check_covariates(self, variables: Collection[str], of_dependence: Collection[str]) -> None:
        """Refuse variables that are each other's covariates in a chain or a circle.

        Simulation needs every covariate's value before the values that depend on it.
        """
        margins = self.by_variable(variables)
        predictors = {
            name: law._predictors for name, law in margins.items() if isinstance(law, Law)
        }
        for name, columns in predictors.items():
            if chained := [column for column in columns if predictors.get(column)]:
                raise ValueError(
                    f"{chained[0]!r} is a covariate of {name!r}, so its own margin cannot have any"
                )
        for name in of_dependence:
            if looped := [column for column in predictors.get(name, ()) if column in margins]:
                raise ValueError(
                    f"{name!r} is a covariate of the dependence, so its own margin cannot have the "
                    f"variable {looped[0]!r} as a covariate: each could depend on the other"
                )

    def of_observed(
        self, table: PreparedTable, priors: Mapping[str, Any], of_dependence: Collection[str] = ()
    ) -> dict[str, MarginBlock]:
        """Return the margin of each variable's observed values.

        `of_dependence` names the covariates that the copula follows.
        """
        margins = self.by_variable(table.columns.variables)
        for name, flags in table.censoring.items():
            margins[name] = binding.censored(margins[name], flags)
        for name, law in margins.items():
            if isinstance(law, Law):
                check_covariates(table, law.covariates, quoted(name))
        observed = binding.bind(table.rows, table.columns, margins, priors)
        if table.design.is_weighted:
            is_observed = table.variables.notna()
            observed = {
                name: block.weighted(table.design.weights[is_observed[name]])
                for name, block in observed.items()
            }
        warn_of(
            filter(None, (extreme_size(table.rows[name]) for name in margins)),
            design_doubts.reversed_flags(table.rows, margins),
            self._doubts_about_covariates(table, observed, of_dependence),
        )
        return observed

    def _doubts_about_covariates(
        self,
        table: PreparedTable,
        blocks: Mapping[str, MarginBlock],
        of_dependence: Collection[str],
    ) -> Iterator[str]:
        """Yield warnings of covariates that are coded wrongly, or that a margin lacks."""
        followers: dict[str, list[str]] = {name: [] for name in of_dependence}
        for name, margin in self.by_variable(blocks).items():
            for covariate in getattr(margin, "covariates", ()):
                followers.setdefault(covariate, []).append(name)
        if not followers:
            return
        scores = design_doubts.scores_of(blocks, table)
        by_covariate = {name: scores[names] for name, names in followers.items()}
        yield from design_doubts.numeric_covariates(table, by_covariate)
        # A covariate that is also a variable shifts the others through the vine itself.
        for name in (name for name in of_dependence if name not in blocks):
            # The middle of an interval follows a margin's covariates even if the margin is right.
            untestable = [j for j in followers[name] if blocks[j].traits.has_intervals]
            yield from design_doubts.shifted_margins(
                table, name, scores.drop(columns=untestable), followers[name]
            )


def of_whole_columns(
    observed: Mapping[str, MarginBlock],
    table: PreparedTable,
    design: SampleDesign,
    features: Collection[str],
) -> list[MarginBlock]:
    """Adapt the margins of the observed values to the features, the gaps and the design."""
    blocks = []
    for name, block in observed.items():
        block = block if NEED_EXACT_CELLS.isdisjoint(features) else block.adapted_to("exact cells")
        block = block.held_fixed() if "two_stage" in features else block
        blocks.append(under_design(with_gaps(block, table.rows[name].notna().to_numpy()), design))
    return blocks


def _uses_of(margin: Any) -> Iterator[Use]:
    """Yield the other columns that a margin reads."""
    if isinstance(margin, Ranks):
        yield from (Use(name, Role.CENSORING, "Ranks") for name in margin._flags)
    if isinstance(margin, Law):
        yield from (Use(name, Role.COVARIATE, "Law") for name in margin.covariates)
        if margin.exposure is not None:
            yield Use(margin.exposure, Role.EXPOSURE, "Law")
        yield from (Use(name, Role.CENSORING, "Law") for name in margin._flags)
