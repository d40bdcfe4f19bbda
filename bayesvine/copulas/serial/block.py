"""The block of a stationary vine on one series and its own lags."""

from __future__ import annotations

import numpy as np

from bayesvine.copulas.vine.block import VineBlock
from bayesvine.copulas.vine.parameter_map import first_of_each
from bayesvine.edge_fits.laplace import fit_edge
from bayesvine.model.blocks import Rows
from bayesvine.model.specification import Specification
from bayesvine.vines.edges import edge_among
from bayesvine.vines.serial import SerialWiring, windows
from bayesvine.vines.structure import Structure
from bayesvine.vines.wiring import ONE_EDGE, VineWiring


class SerialVine(VineBlock):
    """The block of a stationary D-vine on a series and its lags.

    Tree k joins values that are k steps apart. By stationarity all its edges have the same pair
    copula, so the block has one family and one set of parameters for each lag.
    """

    kind = "serial"

    @classmethod
    def fitted(cls, spec: Specification, rows: Rows) -> SerialVine:
        """Fit the candidate families lag by lag, each lag given the best family of those before."""
        structure = Structure.dvine(spec.names)
        sharing = np.array([edge.tree - 1 for edge in structure.edges])
        edges = first_of_each(structure.edges, sharing)  # those that join "t" to each of its lags
        families = spec.options["families"]
        for label in [*spec.priors.edges, *(families if isinstance(families, dict) else ())]:
            edge_among(edges, label)  # raises an error if the label is not a lag's edge

        wiring = SerialWiring.of(spec.choices)
        one_edge = VineWiring(ONE_EDGE, spec.choices)
        arguments = windows(rows.scores[0], 1)
        fits = []
        for edge in edges:
            fit = fit_edge(one_edge, spec.edge_prior(edge, edge.tree), arguments)
            arguments = wiring.next_lag(fit.best, fit.parameters(one_edge, fit.best), arguments)
            fits.append(fit)
        return cls(structure, wiring, fits, sharing=sharing)
