"""Draws from the prior of a vine, and data simulated from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesvine.classical.laplace import EdgeFit
from bayesvine.inference.chart import Chart
from bayesvine.inference.recording import draws_dataset
from bayesvine.numerics.normal import to_uniforms
from bayesvine.vines.network import Network
from bayesvine.vines.structure import Structure


def prior_groups(
    structure: Structure,
    network: Network,
    fits: Sequence[EdgeFit],
    draws: int,
    rows: int,
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    fitted = Chart.from_fits(network, fits)
    unit = np.broadcast_to(np.eye(network.width), fitted.roots.shape).copy()
    chart = replace(fitted, centres=np.zeros_like(fitted.centres), roots=unit)  # now xi is x
    codes = rng.multinomial(1, np.exp(chart.log_weights), (draws, len(fits))).argmax(axis=-1)
    x = rng.standard_normal((codes.size, network.width))
    params = chart.decode(codes.ravel(), x).params.reshape(draws, *chart.shape)
    prior = draws_dataset(
        structure.names, structure.edges, network.choices, codes[None], params, {}
    )

    u = np.empty((1, draws, rows, len(structure.names)))
    for k in range(draws):
        noise = rng.standard_normal((len(structure.names), rows))
        u[0, k] = to_uniforms(network.inverse_rosenblatt(codes[k], params[k], noise).T)
    coords = {name: prior[name] for name in ("chain", "draw", "variable")}
    predictive = xr.Dataset({"u": (("chain", "draw", "row", "variable"), u)}, coords)
    return {"prior": prior, "prior_predictive": predictive}
