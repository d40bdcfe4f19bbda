"""The draws that `pymc.sample` made of a model, and any function of them."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayesvine.backend.terms import Evaluator
from bayesvine.backend.trial_points import observed_values
from bayesvine.model.recording import numbered, row_labels

# The names to which a result gives a meaning of its own, whether or not this one uses them.
_RESERVED = {"variable", "margin", "row", "regime", "outlier_share"}
_PREFIX = "pymc_"


class PymcTrace:
    """The draws of a PyMC model's free variables, and of any function of them."""

    def __init__(self, idata: Any, model: Any) -> None:
        if "posterior" not in idata:
            raise ValueError("idata has no group 'posterior'; give the result of pymc.sample")
        self._idata = idata
        self.model = model
        self.shape = idata["posterior"].sizes["chain"], idata["posterior"].sizes["draw"]

    def values(self, name: str) -> np.ndarray:
        if name not in self._idata["posterior"]:
            raise ValueError(f"the trace has no {name!r}; sample this model, without `var_names`")
        return self._idata["posterior"][name].transpose("chain", "draw", ...).values

    def variables(self, left_out: Collection[str], taken: Collection[Any]) -> xr.Dataset:
        """Return the draws of the model's variables, under names that are not `taken`."""
        posterior = self._idata["posterior"]
        names = [name for name in self.model.named_vars if name in posterior.data_vars]
        arrays = {
            name: posterior[name].variable.transpose("chain", "draw", ...)
            for name in names
            if name not in left_out
        }
        draws = xr.Dataset(arrays)
        labelled = [dim for dim in draws.dims if dim in posterior.coords]
        coords = {dim: row_labels(posterior[dim].to_index()) for dim in labelled}
        draws = numbered(draws.assign_coords(coords).drop_vars(["chain", "draw"], errors="ignore"))
        clashes = (_RESERVED | {*taken}) & {*draws.variables} - {"chain", "draw"}
        return draws.rename({name: _PREFIX + name for name in clashes})

    def each(
        self, tensors: Sequence[Any], places: Iterable[tuple[int, ...]] | None = None
    ) -> Iterator[list[np.ndarray]]:
        """Yield the values of these tensors under each draw, or at these chains and draws."""
        model = self.model
        tensors = self.in_this_model(tensors)
        self._check_data(tensors)
        evaluator = Evaluator(tensors, model.basic_RVs)
        observed = observed_values(model, evaluator.reads)
        draws = {name: self.values(name) for name in evaluator.reads if name not in observed}
        for place in np.ndindex(self.shape) if places is None else places:
            yield evaluator(observed | {name: values[place] for name, values in draws.items()})

    def in_this_model(self, tensors: Sequence[Any]) -> list[Any]:
        """Return the tensors rebuilt on this model's variables, which are matched by name.

        That is needed if the model is a copy of the one to which the vine was added.
        """
        named = {node for node in ancestors(tensors) if node.name in self.model.named_vars}
        nearest = named.intersection(ancestors(tensors, blockers=named))
        copies = {
            node: self.model[node.name] for node in nearest if node is not self.model[node.name]
        }
        return graph_replace(list(tensors), copies, strict=False) if copies else list(tensors)

    def _check_data(self, tensors: Sequence[Any]) -> None:
        """Raise an error if any data that the tensors depend on have changed since sampling."""
        sampled_with = self._idata["constant_data"] if "constant_data" in self._idata else {}  # noqa: SIM401
        for node in ancestors(tensors):
            was_recorded = (
                isinstance(node, SharedVariable) and node.name and node.name in sampled_with
            )
            if was_recorded and not np.array_equal(
                node.get_value().ravel(), sampled_with[node.name].values.ravel()
            ):
                raise ValueError(
                    f"the model's data {node.name!r} have changed since it was sampled; set them "
                    "back with pymc.set_data first"
                )

    def statistics(self) -> xr.Dataset:
        """Return, for each draw, whether any step method diverged."""
        diverging = np.zeros(self.shape, bool)
        recorded = self._idata["sample_stats"] if "sample_stats" in self._idata else {}  # noqa: SIM401
        for name in ("diverging", "vine_diverging"):
            if name in recorded:
                diverging |= recorded[name].values.reshape(*self.shape, -1).any(axis=2)
        statistics = {"diverging": (("chain", "draw"), diverging)}
        return numbered(xr.Dataset(statistics, attrs={"sampler": "pymc"}))
