"""What a model asks of a table, and the role that this gives each of the table's columns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from bayesvine.data.categories import Categories
from bayesvine.data.columns import Columns
from bayesvine.messages import DataError, listed, option, quoted


class Role(Enum):
    """What a column is for. Only a variable has a margin and a place in the copula."""

    VARIABLE = "variable"
    COVARIATE = "covariate"
    EXPOSURE = "exposure"
    CENSORING = "censoring flag"


class Use(NamedTuple):
    """A column that some part of the model reads. `reader` names that part in messages."""

    column: str
    role: Role
    reader: str


class Expected(NamedTuple):
    """What a variable's margin assumes of its column.

    Attributes
    ----------
    is_uniform : bool
        Whether the values are already uniform on (0, 1).
    has_ties : bool
        Whether many tied values are no cause for a warning.
    is_in_time_order : bool
        Whether the rows must be oldest first.
    takes_censoring : bool
        Whether it can take the flags that a table holds in columns such as `X_below`.
    """

    is_uniform: bool = False
    has_ties: bool = False
    is_in_time_order: bool = False
    takes_censoring: bool = False


@dataclass(frozen=True)
class Request:
    """What a model asks of a table. By default, every column is a continuous variable.

    Attributes
    ----------
    uses : sequence of Use
        The columns that the model reads for some other purpose than as a variable.
    variables : collection of str
        The columns that are variables even if they have another use too.
    expected : mapping
        What is assumed of the variables whose margins the user has named.
    default : Expected
        What is assumed of every other variable.
    keeps_gaps : bool
        Whether a row still counts when some of its variables are missing.
    is_in_time_order : bool
        Whether the rows must be oldest first, whatever their margins.
    check_size : callable
        Takes the numbers of rows and of variables, and raises an error if the model would be too
        large. It is called before any work is spent on the values.
    """

    uses: Sequence[Use] = ()
    variables: Collection[str] = ()
    expected: Mapping[str, Expected] = field(default_factory=dict)
    default: Expected = field(default_factory=Expected)
    keeps_gaps: bool = False
    is_in_time_order: bool = False
    check_size: Callable[[int, int], None] = lambda rows, variables: None

    @property
    def named_columns(self) -> set[str]:
        """The columns that the user has named as variables, or for some other use."""
        return {*self.variables, *self.expected, *(use.column for use in self.uses)}

    def expected_of(self, variable: str) -> Expected:
        return self.expected.get(variable, self.default)

    def to_be_coded(self, found: Mapping[str, Categories]) -> dict[str, Categories]:
        """Return the categories that are replaced by codes.

        Unordered categories that are numbers keep their values, unless they are a covariate.
        """
        covariates = {use.column for use in self.uses if use.role is Role.COVARIATE}
        return {
            name: levels
            for name, levels in found.items()
            if name in covariates or not (levels.kind == "unordered" and levels.are_numbers)
        }

    def roles_of(self, names: Sequence[str]) -> dict[str, Role]:
        """Return the role of each of a table's columns, with the variables first."""
        if unknown := [use for use in self.uses if use.column not in names]:
            raise ValueError(
                f"a {unknown[0].reader} names {unknown[0].column!r}, which is not among the "
                f"columns {list(names)}"
            )
        others = {use.column: use for use in self.uses if use.column not in self.variables}
        if both := self.expected.keys() & others.keys():
            raise ValueError(
                f"{min(both)!r} has a margin, but a {others[min(both)].reader} reads it; it is a "
                "variable too only if an explicit Structure contains it"
            )
        variables = [name for name in names if name not in others]
        if absent := [name for name in self.expected if name not in variables]:
            raise ValueError(
                f"margins names {absent[0]!r}, which is not among the columns {variables}"
            )
        other_roles = {name: others[name].role for name in names if name in others}
        return dict.fromkeys(variables, Role.VARIABLE) | other_roles

    def columns(self, roles: Mapping[str, Role], categories: Mapping[str, Categories]) -> Columns:
        """Return the encoding of a table whose columns have these roles and categories."""
        variables = tuple(name for name, role in roles.items() if role is Role.VARIABLE)
        for name in variables:
            if name in categories:
                _require_order(name, categories[name])
        required = tuple(dict.fromkeys(use.column for use in self.uses))
        others = tuple(roles)[len(variables) :]
        return Columns(variables, others, categories, self.keeps_gaps, required)


def _require_order(name: str, categories: Categories) -> None:
    """Refuse a variable whose categories have no order, since it has no ranks."""
    if not categories.has_order:
        levels = categories.levels
        raise DataError(
            f"column {quoted(name)} has {len(levels):,} categories with no order "
            f"({listed(map(quoted, levels), 4)}), so it has no ranks; if they have one, "
            "make it an ordered categorical; otherwise make it a covariate of a Law, or drop it. "
            f"If it names subjects that have several rows each, use {option('clusters', name)}"
        )
