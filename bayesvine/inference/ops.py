"""Pair copulas and vines as differentiable PyTensor expressions, on the uniform scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor.variable import TensorVariable

from bayesvine.families.registry import INDEPENDENCE, resolve
from bayesvine.families.rotation import Rotated
from bayesvine.inference.kernel_ops import Conditionals, PairTerms, VineLogDensity
from bayesvine.vines.network import Network
from bayesvine.vines.structure import Structure

_ROOT_2 = np.sqrt(2.0)


def _to_scores(u: TensorVariable) -> TensorVariable:
    return -_ROOT_2 * pt.erfcinv(2 * pt.clip(u, 1e-88, 1 - 2.0**-53))


def _to_uniforms(z: TensorVariable) -> TensorVariable:
    return pt.erfc(-z / _ROOT_2) / 2


def _flat(params: Any) -> TensorVariable:
    """A number, a tensor or nested lists of them, as one vector."""
    if isinstance(params, list | tuple):
        return pt.concatenate([pt.zeros(0), *map(_flat, params)])
    if not isinstance(params, Variable):
        params = np.asarray(params, dtype=float)  # PyTensor would keep 0.5 in single precision
    return pt.as_tensor(params).astype("float64").ravel()


def _counted(params: TensorVariable, choices: Sequence[Rotated]) -> TensorVariable:
    size, given = sum(choice.size for choice in choices), params.type.shape[0]
    if given not in (None, size):
        needs = "; ".join(f"{c.label}: {', '.join(c.family.parameters)}" for c in choices if c.size)
        raise ValueError(f"these families take {size} parameters ({needs}), but got {given}")
    return pt.specify_shape(params, (size,))


def _admitted(params: TensorVariable, choices: Sequence[Rotated]) -> TensorVariable:
    """Whether a flat vector of parameters lies in the families' ranges."""
    ranges = [allowed for choice in choices for allowed in choice.family._ranges.values()]
    low = [r.low if r.ends[0] == "[" else np.nextafter(r.low, np.inf) for r in ranges]
    high = [r.high if r.ends[1] == "]" else np.nextafter(r.high, -np.inf) for r in ranges]
    return pt.all((params >= np.maximum(low, -1e300)) & (params <= np.minimum(high, 1e300)))


def _pair_term(term: int, family: str, u1: Any, u2: Any, params: Any) -> TensorVariable:
    choice = resolve(family)
    vector = _counted(_flat(params), [choice])
    u1, u2 = pt.broadcast_arrays(*(pt.as_tensor(u).astype("float64") for u in (u1, u2)))
    if choice.size == 0:
        return (pt.zeros_like(u1), u2, u1)[term]
    scores = _to_scores(pt.stack([u1.ravel(), u2.ravel()]))
    result = PairTerms((choice,))(vector, scores, pt.zeros((3, scores.shape[1])))[0][term]
    result, outside = (_to_uniforms(result), np.nan) if term else (result, -np.inf)
    return pt.where(_admitted(vector, [choice]), result.reshape(u1.shape, ndim=u1.ndim), outside)


def pair_logpdf(family: str, u1: Any, u2: Any, params: Any = ()) -> TensorVariable:
    """A pair copula's log-density, differentiable in `u1`, `u2` and `params`.

    Parameters
    ----------
    family : str
        A label such as "student" or "clayton_90".
    u1, u2 : tensor
        On the uniform scale; they are broadcast together.
    params : tensor or sequence of scalars
        One set for all rows. Outside the family's range the result is -inf.
    """
    return _pair_term(0, family, u1, u2, params)


def hfunc1(family: str, u1: Any, u2: Any, params: Any = ()) -> TensorVariable:
    """P(U2 <= u2 | U1 = u1), with the arguments of `pair_logpdf`."""
    return _pair_term(1, family, u1, u2, params)


def hfunc2(family: str, u1: Any, u2: Any, params: Any = ()) -> TensorVariable:
    """P(U1 <= u1 | U2 = u2), with the arguments of `pair_logpdf`."""
    return _pair_term(2, family, u1, u2, params)


def vine_logpdf(structure: Structure, families: Any, params: Any, u: Any) -> TensorVariable:
    """A vine's log-density at each row of `u`, as one fused op. Arguments are `VineCopula`'s."""
    vine = SymbolicVine.of(structure, families)
    return vine.logpdf(pt.as_tensor(u), vine.flatten(params))


@dataclass(frozen=True, eq=False)
class SymbolicVine:
    """A structure with one family an edge, waiting for a flat vector of parameters."""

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
    def _network(self) -> tuple[Network, np.ndarray, np.ndarray]:
        """With the codes, and which entries of a padded matrix of parameters are in use."""
        distinct = tuple(sorted(set(self.choices), key=lambda choice: choice.label))
        network = Network.as_labelled(self.structure, distinct)
        used = np.arange(network.width) < np.array([[choice.size] for choice in self.choices])
        return network, np.array([distinct.index(choice) for choice in self.choices]), used

    def flatten(self, params: Any) -> TensorVariable:
        if isinstance(params, Mapping):
            params = _by_edge(self.structure, params, ())
        elif getattr(params, "ndim", 0) == 2:
            params = pt.as_tensor(params)[np.nonzero(self._network[2])]
        return _counted(_flat(params), self.choices)

    def _matrix(self, params: TensorVariable) -> TensorVariable:
        used = self._network[2]
        return pt.concatenate([pt.zeros(1), params])[np.cumsum(used).reshape(used.shape) * used]

    def logpdf(self, u: TensorVariable, params: TensorVariable) -> TensorVariable:
        network, codes, _ = self._network
        d = len(self.structure.names)
        if u.ndim == 0 or u.type.shape[-1] not in (None, d):
            raise ValueError(f"the vine has {d} variables, but the data have shape {u.type.shape}")
        rows = pt.specify_shape(u, (*[None] * (u.ndim - 1), d)).astype("float64").reshape((-1, d))
        inputs = (
            network.wiring,
            codes,
            self._matrix(params),
            _to_scores(rows.T),
            pt.ones(rows.shape[0]),
        )
        inside = _admitted(params, self.choices) & pt.all((rows >= 0) & (rows <= 1), axis=1)
        log_density = pt.where(inside, VineLogDensity(network.choices)(*inputs), -np.inf)
        return log_density.reshape(u.shape[:-1], ndim=u.ndim - 1)

    def from_noise(self, noise: TensorVariable, params: TensorVariable) -> TensorVariable:
        """Rows of the vine from independent normal scores of the same shape."""
        network, codes, _ = self._network
        _, steps, tops = network.programs
        slots, rows = np.stack([tops, np.arange(len(tops))]), noise.reshape((-1, len(tops)))
        scores = Conditionals(network.choices)(codes, self._matrix(params), steps, slots, rows.T)
        u = pt.where(_admitted(params, self.choices), _to_uniforms(scores.T), np.nan)
        return pt.specify_shape(u.reshape(noise.shape, ndim=noise.ndim), noise.type.shape)


def _by_edge(structure: Structure, given: Mapping[str, Any], default: Any) -> list[Any]:
    values = [default] * len(structure.edges)
    for label, value in given.items():
        e, reversed_ = structure._locate(label)
        if reversed_ != structure._locate(structure.edges[e])[1]:
            raise ValueError(f"write the edge {label!r} as {structure.edges[e]!r}, in column order")
        values[e] = value
    return values
