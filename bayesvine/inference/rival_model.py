"""The posterior of a rival copula, jointly with the margins."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, optimize

from bayesvine.classical.rivals.rival import Rival
from bayesvine.inference.posterior import Posterior
from bayesvine.inference.progress import Report
from bayesvine.inference.recording import data_groups, parametrised_dataset
from bayesvine.inference.sampling import TableModel
from bayesvine.inference.specification import Specification
from bayesvine.inference.target import Point, as_loss
from bayesvine.numerics.differences import hessian_of, made_positive

_LAPLACE = (
    "The draws come from a normal approximation of the posterior, in its prior's coordinates."
)


class RivalPosteriorModel(TableModel):
    """A position is the copula's x, and then the margins' eta."""

    def __init__(self, spec: Specification, rival: Rival) -> None:
        self._spec, self.margins = spec, spec.margins
        self.copula = rival._on(spec.names, spec.margins.scores, spec.priors.nu)
        self._edge_count = len(self.copula.codes)
        self._start = self.copula.by_tau(self.margins.scores)

    codes = None  # there are no families to choose

    def point(self, codes: None, position: np.ndarray) -> Point:
        xi, eta = np.split(position, [len(self._start)])
        return {"xi": xi} | ({"eta": eta} if len(eta) else {})

    def loss(self, position: np.ndarray, codes: None = None) -> tuple[float, np.ndarray]:
        x, eta = np.split(position, [len(self._start)])
        scores, log_density, tape = self.margins.forward(eta)
        loglik, by_x, by_score = self.copula.loglik(x, scores, self.margins.weights)
        value = loglik - x @ x / 2
        gradient = np.r_[by_x - x, self.margins.backward(eta, tape, np.ascontiguousarray(by_score))]
        return as_loss(value + log_density, gradient)

    @cached_property
    def mode(self) -> np.ndarray:
        start = np.r_[self._start, np.zeros(self.margins.size)]
        options = {"maxiter": 500, "maxcor": 40}
        return optimize.minimize(self.loss, start, jac=True, method="L-BFGS-B", options=options).x

    @cached_property
    def precision(self) -> tuple[np.ndarray, np.ndarray]:
        dense = np.arange(len(self.mode))
        values, vectors = np.linalg.eigh(hessian_of(lambda p: self.loss(p)[1], self.mode, dense))
        return dense, vectors * np.maximum(made_positive(values), 0.1) @ vectors.T

    def record(self, positions: np.ndarray, seed: np.random.SeedSequence) -> xr.Dataset:
        x, eta = np.split(positions, [len(self._start)], axis=2)
        rng = np.random.default_rng(seed.generate_state(4))
        return parametrised_dataset(
            self.copula, x, self.margins.parameters(np.concatenate(eta), rng)
        )

    def _sampler(self, target_accept: float) -> Any:
        from bayesvine.inference.graph import build_whole_model
        from bayesvine.inference.steps import RivalSampler

        return RivalSampler(build_whole_model(self), self, target_accept)

    def _approximate(
        self, seeds: Sequence[np.random.SeedSequence], draws: int, report: Report
    ) -> tuple[xr.Dataset, list[str]]:
        noise = np.array(
            [np.random.default_rng(s).standard_normal((draws, len(self.mode))) for s in seeds]
        )
        root = linalg.inv(linalg.cholesky(self.precision[1], lower=True))
        return self.record(self.mode + noise @ root, seeds[0]), [_LAPLACE]

    def _at_the_mode(self) -> xr.Dataset:
        return self.record(self.mode[None, None], np.random.SeedSequence(0))

    def _posterior(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> Posterior:
        groups |= data_groups(self._spec.table, self.copula.choices)
        return Posterior(self.copula.structure, groups, settings | {"rival": self.copula.spec})
