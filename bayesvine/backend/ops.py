"""Pair copulas and vines as differentiable PyTensor expressions, on the uniform scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.variable import TensorVariable

from bayesvine.backend.kernel_ops import Conditionals, PairTerms, VineLogDensity
from bayesvine.families.registry import INDEPENDENCE, resolve
from bayesvine.families.rotation import Rotated
from bayesvine.families.spline.family import Spline
from bayesvine.vines.structure import Structure
from bayesvine.vines.wiring import NO_SHIFTS, VineWiring

_ROOT_2 = np.sqrt(2.0)
# A fit pads its matrix of parameters to the largest number that any of its families has. That is at
# most this many for the parametric families, or else the spline's number.
_PARAMETRIC_WIDTH = 3
_SPLINE_WIDTH = len(Spline.parameters)
_ROWS_MATCH = CheckAndRaise(
    ValueError, "a parameter that differs by row needs a value for every row"
)


def scores_of(u: TensorVariable) -> TensorVariable:
    """Return the normal scores of uniforms, which are clipped so that the scores are finite."""
    return -_ROOT_2 * pt.erfcinv(2 * pt.clip(u, 1e-88, 1 - 2.0**-53))


def _to_uniforms(z: TensorVariable) -> TensorVariable:
    return pt.erfc(-z / _ROOT_2) / 2


def uniforms_from_noise(
    wiring: VineWiring, family_indices: Any, params: Any, noise: TensorVariable, shifts: Any
) -> TensorVariable:
    """Turn a matrix of independent normal scores into rows of a vine, on the uniform scale."""
    _, steps, tops = wiring.programs
    slots = np.stack([tops, np.arange(len(tops))])
    return _to_uniforms(
        Conditionals(wiring.choices)(family_indices, params, steps, slots, noise.T, shifts).T
    )


def _tensor(value: Any) -> TensorVariable:
    if not isinstance(value, Variable):
        value = np.asarray(value, dtype=float)  # PyTensor would keep 0.5 in single precision
    return pt.as_tensor(value).astype("float64")


def _flat(params: Any) -> TensorVariable:
    """Return a number, a tensor or nested lists of them as one vector."""
    if isinstance(params, list | tuple):
        return pt.concatenate([pt.zeros(0), *map(_flat, params)])
    return _tensor(params).ravel()


def _edge_parameters(entry: Any, choice: Rotated) -> list[TensorVariable]:
    """Return one edge's parameters. Each is a scalar, or a vector with a value for every row."""
    if not isinstance(entry, list | tuple):
        entry = _tensor(entry)
        if entry.ndim == 0 or (entry.ndim == choice.size == 1):
            entry = [entry]
        elif entry.ndim <= 2 and entry.type.shape[-1] in (None, choice.size):
            entry = pt.specify_shape(entry, (*[None] * (entry.ndim - 1), choice.size))
            entry = [entry[..., k] for k in range(choice.size)]
        else:
            entry = []
    values = [_tensor(value).squeeze() for value in entry]
    if len(values) != choice.size or any(value.ndim > 1 for value in values):
        raise ValueError(
            f"{choice.label} takes [{', '.join(choice.family.parameters)}], each a number or a "
            "vector with a value for every row"
        )
    return values


def _repeated_to_rows(values: TensorVariable, rows: Any, axis: int) -> TensorVariable:
    """Return the values with one for every row along `axis`, by repeating a single value.

    Broadcasting cannot do this, because a length of 1 may become known only at run time.
    """
    length = values.shape[axis]
    length = _ROWS_MATCH(length, pt.eq(length, rows) | pt.eq(length, 1))
    return pt.take(values, pt.arange(rows) % length, axis=axis)


def _checked_length(params: TensorVariable, choices: Sequence[Rotated]) -> TensorVariable:
    """Return a flat vector of parameters, after checking that its length suits these families."""
    size, given = sum(choice.size for choice in choices), params.type.shape[0]
    if given not in (None, size):
        needs = "; ".join(f"{c.label}: {', '.join(c.family.parameters)}" for c in choices if c.size)
        raise ValueError(
            f"these families take {size} parameters ({needs}), but got {given}; "
            "give parameters that differ by row in a mapping by edge"
        )
    return pt.specify_shape(params, (size,))


def _is_in_range(params: TensorVariable, choices: Sequence[Rotated]) -> TensorVariable:
    """Return whether all the parameters along the last axis lie in their families' ranges."""
    ranges = [allowed for choice in choices for allowed in choice.family._ranges.values()]
    low = [r.low if r.ends[0] == "[" else np.nextafter(r.low, np.inf) for r in ranges]
    high = [r.high if r.ends[1] == "]" else np.nextafter(r.high, -np.inf) for r in ranges]
    inside = (params >= np.maximum(low, -1e300)) & (params <= np.minimum(high, 1e300))
    return pt.all(inside, axis=-1)


def _pair_term(term: int, family: str, u1: Any, u2: Any, params: Any) -> TensorVariable:
    """Return a pair copula's log-density if `term` is 0, `hfunc1` if it is 1, or `hfunc2` if 2."""
    choice = resolve(family)
    vector = _checked_length(_flat(params), [choice])
    u1, u2 = pt.broadcast_arrays(*(pt.as_tensor(u).astype("float64") for u in (u1, u2)))
    if choice.size == 0:
        return (pt.zeros_like(u1), u2, u1)[term]
    scores = scores_of(pt.stack([u1.ravel(), u2.ravel()]))
    result = PairTerms((choice,))(vector, scores, pt.zeros((3, scores.shape[1])))[0][term]
    result = _to_uniforms(result) if term else result
    outside = np.nan if term else -np.inf
    return pt.where(_is_in_range(vector, [choice]), result.reshape(u1.shape, ndim=u1.ndim), outside)


def pair_logpdf(family: str, u1: Any, u2: Any, params: Any = ()) -> TensorVariable:
    """Return a pair copula's log-density, as a differentiable PyTensor expression.

    It is differentiable in `u1`, `u2` and `params`. Together with `hfunc1` and `hfunc2`, it lets
    you build any pair-copula construction by hand. For a whole vine, `vine_logpdf` is faster.

    Parameters
    ----------
    family : str
        A family's name or label, such as "student" or "clayton_90".
    u1, u2 : tensor or array_like
        The two arguments, on the uniform scale. They are broadcast together.
    params : tensor, float or sequence of scalars, default ()
        The family's parameters, as in `PairCopula`. One set serves all the points.

    Returns
    -------
    TensorVariable
        The log-density, with the broadcast shape of `u1` and `u2`. It is minus infinity if a
        parameter is outside the family's range.

    Examples
    --------
    >>> import pytensor.tensor as pt
    >>> from bayesvine import ops
    >>> theta = pt.dscalar("theta")
    >>> log_density = ops.pair_logpdf("clayton", 0.5, 0.5, theta)
    >>> round(float(log_density.eval({theta: 1.0}, mode="FAST_COMPILE")), 2)
    0.17
    """
    return _pair_term(0, family, u1, u2, params)


def hfunc1(family: str, u1: Any, u2: Any, params: Any = ()) -> TensorVariable:
    """Return the h-function `P(U2 <= u2 | U1 = u1)`, as a differentiable PyTensor expression.

    Parameters
    ----------
    family : str
        A family's name or label, such as "student" or "clayton_90".
    u1, u2 : tensor or array_like
        The two arguments, on the uniform scale. They are broadcast together.
    params : tensor, float or sequence of scalars, default ()
        The family's parameters, as in `PairCopula`. One set serves all the points.

    Returns
    -------
    TensorVariable
        The conditional probability, with the broadcast shape of `u1` and `u2`. It is NaN if a
        parameter is outside the family's range.

    Examples
    --------
    >>> from bayesvine import ops
    >>> probability = ops.hfunc1("clayton", 0.2, 0.5, params=1.0)
    >>> round(float(probability.eval(mode="FAST_COMPILE")), 2)
    0.69
    """
    return _pair_term(1, family, u1, u2, params)


def hfunc2(family: str, u1: Any, u2: Any, params: Any = ()) -> TensorVariable:
    """Return the h-function `P(U1 <= u1 | U2 = u2)`, as a differentiable PyTensor expression.

    Parameters
    ----------
    family : str
        A family's name or label, such as "student" or "clayton_90".
    u1, u2 : tensor or array_like
        The two arguments, on the uniform scale. They are broadcast together.
    params : tensor, float or sequence of scalars, default ()
        The family's parameters, as in `PairCopula`. One set serves all the points.

    Returns
    -------
    TensorVariable
        The conditional probability, with the broadcast shape of `u1` and `u2`. It is NaN if a
        parameter is outside the family's range.

    Examples
    --------
    >>> from bayesvine import ops
    >>> probability = ops.hfunc2("clayton", 0.2, 0.5, params=1.0)
    >>> round(float(probability.eval(mode="FAST_COMPILE")), 2)
    0.11
    """
    return _pair_term(2, family, u1, u2, params)


def vine_logpdf(structure: Structure, families: Any, params: Any, u: Any) -> TensorVariable:
    """Return a vine copula's log-density at each row, as a differentiable PyTensor expression.

    It is differentiable in `params` and `u`. The whole vine is one op, so the graph does not grow
    with the number of variables.

    Parameters
    ----------
    structure : Structure or Dag
        The edges.
    families : str, sequence of str or mapping
        The family of each edge, in any of the forms that `VineCopula` takes.
    params : tensor, sequence or mapping
        The parameters, in any of the forms that `VineCopula` takes. In a mapping, they may differ
        from row to row.
    u : tensor or array_like of shape (..., d)
        Points on the uniform scale, with columns in the order of `structure.names`.

    Returns
    -------
    TensorVariable
        The log-density, with the shape of `u` less its last axis. It is minus infinity for a point
        outside the unit cube, and where a parameter is outside its family's range.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesvine as bv
    >>> from bayesvine import ops
    >>> structure = bv.Structure.dvine(["a", "b", "c"], truncation=1)
    >>> log_density = ops.vine_logpdf(structure, "clayton", [1.0, 1.0], np.full(3, 0.5))
    >>> round(float(log_density.eval(mode="FAST_COMPILE")), 2)
    0.34
    """
    vine, flat = SymbolicVine.of(structure, families).bound(params)
    return vine.logpdf(pt.as_tensor(u), flat)


@dataclass(frozen=True, eq=False)
class SymbolicVine:
    """A structure with one family on each edge, which builds PyTensor expressions.

    Its methods take the parameters as one flat vector, edge after edge. If some parameters differ
    from row to row, they take a matrix with one such vector for each row.
    """

    structure: Structure
    choices: tuple[Rotated, ...]

    @classmethod
    def of(cls, structure: Structure, families: Any) -> "SymbolicVine":
        if isinstance(families, str):
            families = [families] * len(structure.edges)
        if isinstance(families, Mapping):
            families = _by_edge(structure, families, INDEPENDENCE.label)
        if len(families) != len(structure.edges):
            raise ValueError(
                f"the structure has {len(structure.edges)} edges, but families has {len(families)}"
            )
        return cls(structure, tuple(map(resolve, families)))

    @property
    def _wiring(self) -> tuple[VineWiring, np.ndarray, np.ndarray]:
        """The wiring, each edge's family index, and a mask of the padded parameters in use."""
        distinct = tuple(sorted(set(self.choices), key=lambda c: (c.label, c.by_row)))
        wiring = VineWiring.as_labelled(self.structure, distinct)
        used = np.arange(wiring.width) < np.array([[choice.size] for choice in self.choices])
        return wiring, np.array([distinct.index(choice) for choice in self.choices]), used

    def bound(self, params: Any) -> tuple["SymbolicVine", TensorVariable]:
        """Flatten parameters that come in any of the forms that `VineCopula` takes.

        Return the vine, with its families marked for any parameters that differ by row, and the
        flat parameters.
        """
        if not isinstance(params, Mapping):
            if getattr(params, "ndim", 0) == 2:
                params = self._unpadded(pt.as_tensor(params))
            return self, _checked_length(_flat(params), self.choices)
        edges = list(map(_edge_parameters, _by_edge(self.structure, params, ()), self.choices))
        choices = tuple(
            replace(choice, by_row=tuple(k for k, value in enumerate(edge_params) if value.ndim))
            for choice, edge_params in zip(self.choices, edges, strict=True)
        )
        values = [value for edge_params in edges for value in edge_params]
        if not any(choice.by_row for choice in choices):
            return self, _checked_length(_flat(values), choices)
        rows = pt.max([value.size for value in values])
        columns = [_repeated_to_rows(pt.atleast_1d(value), rows, 0) for value in values]
        return replace(self, choices=choices), pt.stack(columns, axis=-1)

    def _unpadded(self, matrix: TensorVariable) -> TensorVariable:
        """Return the flat parameters in a padded matrix that has a row for each edge."""
        used = self._wiring[2]
        width = max(choice.size for choice in self.choices)
        rows, columns = matrix.type.shape
        widths = range(width, max(width, _PARAMETRIC_WIDTH) + 1)
        if rows not in (None, len(used)) or columns not in (None, *widths, _SPLINE_WIDTH):
            raise ValueError(
                f"a matrix of parameters needs a row for each of the {len(used)} edges, and from "
                f"{width} to {widths[-1]} columns, but its shape is {(rows, columns)}; "
                "give parameters that differ by row in a mapping by edge"
            )
        return pt.specify_shape(matrix, (len(used), None))[np.nonzero(used)]

    def _arguments(self, params: TensorVariable, shape: Any) -> tuple[Any, Any, Any]:
        """Return the kernels' padded parameters and shifts, and whether the values are in range.

        `shape` is that of the data without their last axis.
        """
        by_row = np.array([k in c.by_row for c in self.choices for k in range(c.size)], bool)
        params = _repeated_to_rows(params, shape[-1], -2) if by_row.any() else params
        shifts: Any = NO_SHIFTS
        in_range = _is_in_range(params, self.choices)
        if by_row.any():
            of_rows = pt.broadcast_to(params, (*shape, len(by_row))).reshape((-1, len(by_row)))
            # A parameter that differs by row is 0 in the matrix, and its shifts hold its values.
            params = pt.where(by_row, 0, of_rows[0])
            shifts = of_rows.T[np.flatnonzero(by_row)]
        used = self._wiring[2]
        places = np.cumsum(used).reshape(used.shape) * used
        return pt.concatenate([pt.zeros(1), params])[places], shifts, in_range

    def logpdf(self, u: TensorVariable, params: TensorVariable) -> TensorVariable:
        wiring, family_indices, _ = self._wiring
        d = len(self.structure.names)
        if u.ndim == 0 or u.type.shape[-1] not in (None, d):
            raise ValueError(f"the vine has {d} variables, but the data have shape {u.type.shape}")
        rows = pt.specify_shape(u, (*[None] * (u.ndim - 1), d)).astype("float64").reshape((-1, d))
        shape = tuple(u.shape)[:-1]
        matrix, shifts, in_range = self._arguments(params, shape or (1,))
        inputs = (
            wiring.connections,
            family_indices,
            matrix,
            scores_of(rows.T),
            shifts,
            pt.ones(rows.shape[0]),
        )
        log_density = VineLogDensity(wiring.choices)(*inputs).reshape(shape, ndim=u.ndim - 1)
        return pt.where(in_range & pt.all((u >= 0) & (u <= 1), axis=-1), log_density, -np.inf)

    def from_noise(self, noise: TensorVariable, params: TensorVariable) -> TensorVariable:
        """Turn independent normal scores into rows of the vine, with the same shape."""
        wiring, family_indices, _ = self._wiring
        rows = noise.reshape((-1, len(self.structure.names)))
        matrix, shifts, in_range = self._arguments(params, tuple(noise.shape)[:-1])
        u = uniforms_from_noise(wiring, family_indices, matrix, rows, shifts)
        u = u.reshape(noise.shape, ndim=noise.ndim)
        u = pt.where(in_range[..., None], u, np.nan)
        return pt.specify_shape(u, noise.type.shape)


def _by_edge(structure: Structure, given: Mapping[str, Any], default: Any) -> list[Any]:
    """Return a mapping's values in the order of the edges, with `default` for those left out."""
    values = [default] * len(structure.edges)
    for label, value in given.items():
        e, is_reversed = structure._locate(label)
        if is_reversed != structure._locate(structure.edges[e])[1]:
            raise ValueError(f"write the edge {label!r} as {structure.edges[e]!r}, in column order")
        values[e] = value
    return values
