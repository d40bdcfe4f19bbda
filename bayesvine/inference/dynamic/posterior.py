"""The posterior of a vine with moving edges."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayesvine.data.messages import counted
from bayesvine.families.dynamic import signs_of, with_moving
from bayesvine.inference.posterior import Posterior
from bayesvine.vines.dependence import Dependence, Wired
from bayesvine.vines.motion import PARTICLES, Autoregression, Motion, Switching
from bayesvine.vines.network import Network

_WORDS = {"ar1": "by latent AR(1) processes", "regimes": "between two regimes"}
_OWN_STATE = "Each draw starts from its own last state in the sample, which new rows do not revise."
_PARTICLES = f"New rows' states are integrated out by a filter of {PARTICLES} particles."


class DynamicPosterior(Posterior):
    """`tau`, `params` and the tails are those of the day after the sample."""

    @property
    def _kind(self) -> str:
        return self._settings["options"]["dynamics"]["kind"]

    @cached_property
    def _moving(self) -> np.ndarray:
        return self._draws.get_index("edge").get_indexer(self._draws["moving_edge"].values)

    @cached_property
    def _states(self) -> dict[str, np.ndarray]:
        return {str(name): variable.values for name, variable in self._groups["states"].items()}

    @cached_property
    def _moving_network(self) -> Network:
        return Network.as_labelled(self.structure, with_moving(self._choices))

    def _motion(self, chain: int, draw: int) -> Motion:
        own = {name: draws[chain, draw] for name, draws in self._arrays.items()}
        if self._kind == "ar1":
            return Autoregression(own["persistence"], own["spread"])
        signs = signs_of(self._choices, own["family"][self._moving])
        return Switching(own["persistence"], own["gap"] * signs)

    def _unshifted(self, chain: int, draw: int) -> Wired:
        codes, params = (self._arrays[name][chain, draw].copy() for name in ("family", "params"))
        codes[self._moving] += len(self._choices)
        params[self._moving] = self._states["level"][chain, draw]
        return Wired(self._moving_network, codes, params)

    def _in_states(self, chain: int, draw: int, states: np.ndarray) -> Wired:
        shifts = self._motion(chain, draw).shifts(states)
        return replace(self._unshifted(chain, draw), shifts=shifts)

    def _in_sample(self, chain: int, draw: int, rows: int) -> Wired:
        states = self._states["state"][chain, draw]
        return self._in_states(chain, draw, states[:, np.arange(rows) * states.shape[1] // rows])

    def _ahead(self, chain: int, draw: int, days: int, paths: int) -> Dependence:
        if days == 1:
            return self._copula(chain, draw)
        motion, rng = self._motion(chain, draw), self._stream("motion", chain, draw)
        states = [np.repeat(self._states["next_state"][chain, draw, :, None], paths, axis=1)]
        while len(states) < days:
            states.append(motion.advanced(states[-1], rng))
        return self._in_states(chain, draw, np.hstack(states))

    def _log_predictive(self, chain: int, draw: int, scores: np.ndarray) -> np.ndarray:
        last, rng = self._states["state"][chain, draw, :, -1], self._stream("motion", chain, draw)
        vine = self._unshifted(chain, draw)
        return self._motion(chain, draw).log_predictive(vine, last, scores, rng)

    @property
    def _predictive_approximations(self) -> tuple[str, ...]:
        return (_OWN_STATE, *[_PARTICLES] * (self._kind == "ar1"))

    def _about_model(self) -> list[str]:
        return [
            f"Dependence moves on {counted(len(self._moving), 'edge')}, {_WORDS[self._kind]}. "
            "Figures by edge are those of the day after the sample."
        ]
