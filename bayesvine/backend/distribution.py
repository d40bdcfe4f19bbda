"""A vine copula as a PyMC distribution."""

from typing import Any

import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor.random.utils import normalize_size_param
from pytensor.tensor.type_other import NoneTypeT
from pytensor.tensor.variable import TensorVariable

from bayesvine.arguments import uniforms
from bayesvine.backend.ops import SymbolicVine
from bayesvine.backend.versions import import_pymc
from bayesvine.vines.structure import Structure

pm = import_pymc()


class _RowLogOdds(pm.logprob.transforms.LogOddsTransform):  # type: ignore[name-defined]
    """The logit transform, with its log-Jacobian summed over each row of a multivariate value."""

    ndim_supp = 1

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return super().log_jac_det(value, *inputs).sum(axis=-1)


class VineCopula:
    """A vine copula with known families, as a distribution for your own PyMC model.

    It is a multivariate distribution on the unit cube. Its log-density is differentiable in the
    parameters and in the data, and it supports prior and posterior predictive sampling.

    If the model itself computes the uniforms, they cannot be `observed`. Add the copula's term with
    `pm.Potential(name, pm.logp(VineCopula.dist(...), u))` instead.

    Parameters
    ----------
    name : str
        The variable's name in the model.
    structure : Structure or Dag
        The edges.
    families : str, sequence of str or mapping
        One label for all the edges, a label for each of `structure.edges`, or a mapping from edges
        to labels. An edge that a mapping leaves out has the independence copula. A copula's first
        argument is the first name in its edge's label, and a mapping's keys must have those two
        names in column order.
    params : tensor, sequence or mapping
        The parameters, in one of these forms:

        - a flat vector, edge after edge;
        - a list or a mapping with each edge's parameters;
        - a padded matrix with a row for each edge, as in a fit's `idata`.

        In a mapping, any parameter may be a vector with a value for every row, as in `{"a,b":
        [rho_by_row, nu]}`.
    observed : array, DataFrame or tensor of shape (n, d), optional
        The data, on the uniform scale and without missing values. A DataFrame's columns are matched
        by name.
    **kwargs
        Arguments such as `shape`, `size` and `dims`, as for any PyMC distribution.

    See Also
    --------
    add_vine : A vine whose families are unknown, with priors and margins.

    Examples
    --------
    >>> import bayesvine as bv
    >>> import pymc as pm
    >>> pair = bv.Structure.dvine(["a", "b"])
    >>> u = bv.PairCopula("gumbel", 2).sample(100, seed=1)
    >>> with pm.Model() as model:
    ...     theta = pm.Uniform("theta", 1, 10)
    ...     _ = bv.VineCopula("u", structure=pair, families="gumbel", params=[theta], observed=u)
    >>> [variable.name for variable in model.basic_RVs]
    ['theta', 'u']

    References
    ----------
    Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of multiple
    dependence. Insurance: Mathematics and Economics 44, 182-198.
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
        """Return the distribution without a name, and without adding it to a model.

        Parameters
        ----------
        structure : Structure or Dag
            The edges.
        families : str, sequence of str or mapping
            The family of each edge, as for the class.
        params : tensor, sequence or mapping
            The parameters, as for the class.
        **kwargs
            Arguments such as `shape` and `size`, as for any PyMC distribution.

        Returns
        -------
        TensorVariable
            A random variable, for use with `pm.logp` and `pm.draw`.
        """
        vine, flat = SymbolicVine.of(structure, families).bound(params)
        return pm.CustomDist.dist(flat, **_definition(vine), **kwargs)


def _definition(vine: SymbolicVine) -> dict[str, Any]:
    """Return the arguments of `pm.CustomDist` that define the vine's distribution."""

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
