"""The argument `margins`: what it asks of the table, and the margin blocks that it leads to."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bayesvine.data.preparation import PreparedTable
from bayesvine.data.roles import Expected, Request, Role, Use
from bayesvine.margins import binding
from bayesvine.margins.block import MarginBlock
from bayesvine.margins.gaps import with_gaps
from bayesvine.margins.laws.specification import Law
from bayesvine.messages import quoted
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
            "other columns": any(law._columns for law in self._laws),
        }
        return {feature for feature, is_on in asked_for.items() if is_on}

    @property
    def _laws(self) -> list[Law]:
        return [law for law in (self.default, *self.named.values()) if isinstance(law, Law)]

    def request(self, features: Collection[str]) -> Request:
        """Return what these margins ask of a table, in a model that has these features."""

        def expected(margin: Any) -> Expected:
            has_ties = binding.allows_ties(margin) and NEED_EXACT_CELLS.isdisjoint(features)
            return Expected(margin == "uniform", has_ties, binding.may_filter(margin))

        return Request(
            uses=[use for law in self._laws for use in _uses_of(law)],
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

    def blocks(
        self, table: PreparedTable, priors: Mapping[str, Any], features: Collection[str]
    ) -> list[MarginBlock]:
        """Fit each variable's margin, and adapt it to the features and to its column's gaps."""
        margins = self.by_variable(table.columns.variables)
        for name, law in margins.items():
            if isinstance(law, Law):
                check_covariates(table, law.covariates, quoted(name))
        observed = binding.bind(table.rows, table.columns, margins, priors)
        if "series" not in features:  # whose dependence on its past is what the copula models
            binding.warn_of_serial_dependence(observed, table.is_dated)
        blocks = []
        for name, block in observed.items():
            block = (
                block if NEED_EXACT_CELLS.isdisjoint(features) else block.adapted_to("exact cells")
            )
            block = block.held_fixed() if "two_stage" in features else block
            blocks.append(with_gaps(block, table.rows[name].notna().to_numpy()))
        return blocks


def _uses_of(law: Law) -> Iterator[Use]:
    """Yield the other columns that a law reads."""
    yield from (Use(name, Role.COVARIATE, "Law") for name in law.covariates)
    if law.exposure is not None:
        yield Use(law.exposure, Role.EXPOSURE, "Law")
    yield from (Use(name, Role.CENSORING, "Law") for name in law._flags)
