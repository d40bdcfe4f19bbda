"""A vine copula as a PyMC distribution."""

from typing import Any

import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor.random.utils import normalize_size_param
from pytensor.tensor.type_other import NoneTypeT
from pytensor.tensor.variable import TensorVariable

from bayesvine.backend.ops import SymbolicVine
from bayesvine.backend.versions import import_pymc
from bayesvine.vines.arguments import uniforms
from bayesvine.vines.structure import Structure

pm = import_pymc()


class _RowLogOdds(pm.logprob.transforms.LogOddsTransform):  # type: ignore[name-defined]
    """The log odds of each entry, for a distribution whose unit is a whole row."""

    ndim_supp = 1

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


class VineCopula:
    """A vine copula on the unit cube, for use inside your own PyMC model.

    Its log-density is differentiable in the parameters and in the data, and it draws. To put it
    on quantities that the model computes, use
    `pm.Potential(name, pm.logp(VineCopula.dist(...), u))`.

    Parameters
    ----------
    name : str
    structure : Structure
    families : str, sequence of str or mapping
        One label for every edge, a label for each of `structure.edges`, or labels by edge, with
        independence elsewhere. A copula's first argument is the first name in its edge's label.
    params : tensor, sequence or mapping
        A flat vector, edge after edge; a list or mapping with each edge's parameters; or a
        padded matrix with a row an edge, as in a fit's `idata`. In a mapping, any parameter may
        be a vector with a value for every row, as in `{"a,b": [rho_by_row, nu]}`.
    observed : array or DataFrame of shape (n, d), optional
        On the uniform scale. A DataFrame's columns are matched by name.
    **kwargs
        `shape`, `size`, `dims` and the like, as for any PyMC distribution.
    """

    def __new__(  # type: ignore[misc]
        cls,
        name: str,
        *,
        structure: Structure,
        families: Any,
        params: Any,
        observed: Any = None,
        **kwargs: Any,
    ) -> TensorVariable:
        if observed is None:
            kwargs.setdefault("default_transform", _RowLogOdds())
        elif not isinstance(observed, TensorVariable):
            observed = uniforms(observed, len(structure.names), structure.names)
            if pd.isna(observed).any():
                raise ValueError("observed has missing values; drop the incomplete rows")
        vine, flat = SymbolicVine.of(structure, families).bound(params)
        return pm.CustomDist(name, flat, observed=observed, **_definition(vine) | kwargs)

    @staticmethod
    def dist(*, structure: Structure, families: Any, params: Any, **kwargs: Any) -> TensorVariable:
        """The same distribution, outside any model."""
        vine, flat = SymbolicVine.of(structure, families).bound(params)
        return pm.CustomDist.dist(flat, **_definition(vine), **kwargs)


def _definition(vine: SymbolicVine) -> dict[str, Any]:
    def draw(params: TensorVariable, size: Any) -> TensorVariable:
        unsized = isinstance(normalize_size_param(size).type, NoneTypeT)
        batch = tuple(params.shape)[:-1] if unsized else tuple(size)
        return vine.from_noise(pm.Normal.dist(size=(*batch, len(vine.structure.names))), params)

    return {
        "dist": draw,
        "logp": vine.logpdf,
        "support_point": lambda rv, size, params: pt.full_like(rv, 0.5),
        "signature": "(p)->(d)",
        "class_name": "VineCopula",
    }
