"""The block of a vine in which arctanh(tau) is linear in covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from bayesvine.copulas.dynamics.block import DynamicVine
from bayesvine.copulas.dynamics.moving_edges import MovingEdges, OneEdge
from bayesvine.copulas.dynamics.regression.design import Design
from bayesvine.copulas.dynamics.regression.first_guess import gaussian_fit
from bayesvine.copulas.dynamics.regression.slopes import (
    LinearShifts,
    Slopes,
    covariates_by_edge,
    laws_of,
)
from bayesvine.edge_fits.laplace import EdgeFit
from bayesvine.families.dynamic import natural_parameters
from bayesvine.model.blocks import Groups, Point, Rows, Trace
from bayesvine.model.recording import edge_draws, labels
from bayesvine.model.specification import Specification
from bayesvine.numerics.quantiles import log_density_at, quantities_at
from bayesvine.vines.structure import Structure


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionVine(DynamicVine):
    """A vine in which each moving edge's shift is its slopes times the design's centred terms.

    The covariates are data, even those that are variables of the vine. So the shifts depend on
    neither the margins nor the other edges.
    """

    design: Design
    shift_function: LinearShifts

    kind = "regression"

    @classmethod
    def on_covariates(
        cls,
        structure: Structure,
        edges: Sequence[str] | None,
        covariates: Sequence[str],
        spec: Specification,
        rows: Rows,
    ) -> RegressionVine:
        """Fit the vine tree by tree, with each moving edge's slopes at a first guess."""
        taken = covariates_by_edge(structure, edges, covariates)
        design = Design.of(spec.table, covariates, spec.columns.categories)
        moving = MovingEdges.of(structure, list(taken), laws_of(design), spec)
        slopes = Slopes.of(design, taken, moving.tables, spec.priors.dynamics)
        matrix = design.matrix(spec.table.to_numpy().T)
        centres = []
        roots = []

        def fit_moving(k: int, edge: OneEdge) -> tuple[EdgeFit, np.ndarray]:
            of_edge = slopes.of_edge(k)
            centre, root = gaussian_fit(of_edge, matrix, edge.rows)
            centres.append(centre)
            roots.append(root)
            return edge.fit_under(of_edge.at(centre)[0][0] @ matrix)

        fits = moving.fits(rows, fit_moving)
        whitening = np.concatenate(centres), linalg.block_diag(*roots)
        return cls(
            structure,
            moving.wiring,
            fits,
            moving=moving,
            zeta=np.zeros(len(slopes.tables)),
            design=design,
            shift_function=LinearShifts(moving.numbers, slopes, matrix, *whitening),
        )

    def around(self, point: Point, rows: Rows) -> RegressionVine:
        linear = self.shift_function
        fits = self.moving.fits_under(rows, linear.at(point, rows.scores).values)
        centred = replace(linear, centre=linear.coordinates(point["zeta"]))
        return replace(self, fits=fits, shift_function=centred)

    @property
    def saved_as(self) -> dict[str, Any]:
        return super().saved_as | {"terms": self.design.as_json()}

    @property
    def _options(self) -> dict[str, Any]:
        return super()._options | {"covariates": list(self.design.covariates)}

    def _log_prior_terms(self, trace: Trace) -> dict[str, np.ndarray]:
        linear = self.shift_function
        x = np.moveaxis(linear.coordinates(trace["zeta"]), 2, 0)
        of_slopes = np.sum(list(map(log_density_at, linear.slopes.tables, x)), axis=0)
        return super()._log_prior_terms(trace) | {"tau_slope": of_slopes}

    def _draws(self, trace: Trace, rng: np.random.Generator) -> Groups:
        params = self._parameters(self.whitening, trace)
        x = self.shift_function.coordinates(trace["zeta"])
        return self._labelled(trace["family"], params, x)

    def prior_draws(self, draws: int, rng: np.random.Generator) -> Groups:
        families, params = self._prior_edges(draws, rng)
        return self._labelled(families, params, rng.standard_normal((1, draws, len(self.zeta))))

    def _labelled(self, families: np.ndarray, params: np.ndarray, x: np.ndarray) -> Groups:
        """Return labelled draws of the slopes, and of the edges at the covariates' means.

        The arguments are by chain and draw.
        """
        numbers = self.moving.numbers
        choices = self.moving.choices
        families = families % len(choices)
        levels = params[:, :, numbers]
        params[:, :, numbers] = natural_parameters(choices, families[:, :, numbers], levels)
        groups = edge_draws(self.edges, choices, families, params)

        is_present, tables = self.shift_function.slopes
        slopes = np.full((*x.shape[:2], *is_present.shape), np.nan)
        present = quantities_at(tables, np.concatenate(x)).T
        slopes[:, :, is_present] = present.reshape(x.shape)
        by_edge = "chain", "draw", "moving_edge"
        draws = groups["posterior"].assign(tau_slope=((*by_edge, "covariate"), slopes))
        draws = draws.assign_coords(
            moving_edge=labels(self._moving_labels), covariate=labels(self.design.labels)
        )
        dims = *by_edge, "param"
        group = xr.Dataset({"level": (dims, levels)}, {dim: draws[dim] for dim in dims})
        return groups | {"posterior": draws, "levels": group}
