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
from bayesvine.copulas.dynamics.regression.slopes import Slopes, covariates_by_edge, laws_of
from bayesvine.edge_fits.laplace import EdgeFit
from bayesvine.families.dynamic import natural_parameters
from bayesvine.model.blocks import Density, Groups, Point, Rows, Trace
from bayesvine.model.recording import edge_draws, labels
from bayesvine.model.specification import Specification
from bayesvine.numerics.quantiles import log_density_at, quantities_at
from bayesvine.vines.structure import Structure


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionVine(DynamicVine):
    """A vine in which each moving edge's shift is its slopes times the design's centred terms.

    The covariates are data, even those that are variables of the vine. So the shifts depend on
    neither the margins nor the other edges.

    Attributes
    ----------
    matrix : ndarray
        The design's terms in the sample, by term and row.
    centre, root : ndarray
        The whitening of the slopes. The coordinates `centre + root @ zeta` are standard normal
        under the prior.
    """

    design: Design
    slopes: Slopes
    matrix: np.ndarray
    centre: np.ndarray
    root: np.ndarray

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
            own = slopes.of_edge(k)
            centre, root = gaussian_fit(own, matrix, edge.rows)
            centres.append(centre)
            roots.append(root)
            return edge.fit_under(own.at(centre)[0][0] @ matrix)

        fits = moving.fits(rows, fit_moving)
        return cls(
            structure,
            moving.wiring,
            fits,
            moving=moving,
            zeta=np.zeros(len(slopes.tables)),
            design=design,
            slopes=slopes,
            matrix=matrix,
            centre=np.concatenate(centres),
            root=linalg.block_diag(*roots),
        )

    def around(self, point: Point, rows: Rows) -> RegressionVine:
        fits = self.moving.fits_under(rows, self.shifts_of_tau(point, rows.scores)[1])
        return replace(self, fits=fits, centre=self._coordinates(point["zeta"]))

    @property
    def saved_as(self) -> dict[str, Any]:
        return super().saved_as | {"terms": self.design.as_json()}

    @property
    def options(self) -> dict[str, Any]:
        shared = super().options["dynamics"]
        return {"dynamics": shared | {"covariates": list(self.design.covariates)}}

    def _coordinates(self, zeta: np.ndarray) -> np.ndarray:
        """Return the slopes' coordinates that are standard normal under the prior.

        Any leading axes of zeta, such as draws, are kept.
        """
        return self.centre + zeta @ self.root.T

    def shifts_of_tau(self, point: Point, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        slopes = self.slopes.at(self._coordinates(point["zeta"]))[0]
        return self.moving.numbers, slopes @ self.matrix

    def log_density(self, point: Point, rows: Rows, gradient: bool = False) -> Density:
        edges = self.decode(point)
        x = self._coordinates(point["zeta"])
        slopes, rates = self.slopes.at(x)
        signs = self._signs(point["family"])[:, None]
        shifts = (signs * slopes) @ self.matrix
        vine = self.wiring_at(point).evaluate(
            point["family"], edges.params, *rows, gradient=gradient, shifts=shifts
        )
        value = vine.loglik + edges.log_prior.sum() - x @ x / 2
        if not gradient:
            return Density(value, vine.log_density)
        by_slope = signs * (vine.by_shift @ self.matrix.T)
        by_x = by_slope[self.slopes.is_present] * rates - x
        by_name = {"xi": edges.gradient(vine.by_param), "zeta": by_x @ self.root}
        return Density(value, vine.log_density, by_name, vine.by_score, vine.by_end)

    def log_prior_terms(self, trace: Trace) -> dict[str, np.ndarray]:
        x = np.moveaxis(self._coordinates(trace["zeta"]), 2, 0)
        of_slopes = np.sum(list(map(log_density_at, self.slopes.tables, x)), axis=0)
        return (super().log_prior_terms(trace) or {}) | {"tau_slope": of_slopes}

    def record(self, trace: Trace, rng: np.random.Generator) -> Groups:
        params = self._parameters(self.whitening, trace)
        return self._labelled(trace["family"], params, self._coordinates(trace["zeta"]))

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

        slopes = np.full((*x.shape[:2], *self.slopes.is_present.shape), np.nan)
        present = quantities_at(self.slopes.tables, np.concatenate(x)).T
        slopes[:, :, self.slopes.is_present] = present.reshape(x.shape)
        by_edge = "chain", "draw", "moving_edge"
        draws = groups["posterior"].assign(tau_slope=((*by_edge, "covariate"), slopes))
        draws = draws.assign_coords(
            moving_edge=labels(self._moving_labels), covariate=labels(self.design.labels)
        )
        dims = *by_edge, "param"
        group = xr.Dataset({"level": (dims, levels)}, {dim: draws[dim] for dim in dims})
        return groups | {"posterior": draws, "levels": group}
