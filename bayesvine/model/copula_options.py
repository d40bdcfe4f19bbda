"""The interfaces of a whole copula and of dynamics, which users pass to `fit`.

Each declares what it can do. `combinations.py` then refuses the rest, so no caller needs to know
which kind it has.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from bayesvine.classical.parametrised import RivalModel
from bayesvine.model.blocks import CopulaBlock, Rows


@dataclass(frozen=True)
class AcceptedOptions:
    """Which of the options of `fit` and `estimate` a kind of copula takes.

    Attributes
    ----------
    families : bool
        Whether it has edges that choose among `families`, under priors of their own.
    trees : bool
        Whether it has trees for `truncation` and `conditioning` to act on.
    dynamics : bool
        Whether its edges can move from row to row.
    intervals : bool
        Whether its likelihood integrates over ties, counts, censored values and gaps.
    point_estimates : bool
        Whether `estimate` can fit it.
    """

    families: bool = False
    trees: bool = False
    dynamics: bool = False
    intervals: bool = False
    point_estimates: bool = False

    @property
    def features(self) -> set[str]:
        """The options that the copula refuses, under the names that `check_combination` uses."""
        return {f"without {name}" for name, is_accepted in asdict(self).items() if not is_accepted}


class WholeCopula(ABC):
    """A copula that is not given by a vine's trees, such as a `Rival`.

    Users pass one as `structure`.
    """

    _accepts: ClassVar[AcceptedOptions] = AcceptedOptions()

    @abstractmethod
    def _block(self, spec: Any, rows: Rows) -> CopulaBlock:
        """Return the block for this `Specification`, with a first guess at its parameters."""

    def _on(self, names: tuple[str, ...], scores: np.ndarray, nu: Any) -> RivalModel:
        """Return the model that `estimate` maximises, for a copula that has point estimates."""
        raise NotImplementedError("a copula that declares point estimates must define `_on`")


class DynamicsOption(ABC):
    """A way for dependence to change from row to row, which users pass as `dynamics`."""

    covariates: Sequence[str]
    """The columns that the dependence follows."""

    @property
    @abstractmethod
    def _features(self) -> set[str]:
        """What it asks of the model, under the names that `check_combination` uses."""

    @abstractmethod
    def _check_size(self, spec: Any) -> None:
        """Refuse a model that is sure to be too large, before any part of it is fitted."""

    @abstractmethod
    def _block(self, vine: CopulaBlock, spec: Any, rows: Rows) -> CopulaBlock:
        """Return the block that has this vine's structure, and edges that move."""
