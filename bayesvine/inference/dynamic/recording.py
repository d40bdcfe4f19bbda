"""From a dynamic sampler's coordinates to labelled draws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesvine.families.dynamic import natural_parameters, signs_of
from bayesvine.inference.dynamic.target import DynamicTarget
from bayesvine.inference.recording import Labelled, draws_dataset, labels, tau_and_tails
from bayesvine.vines.motion import Switching

REGIMES = ("weak", "strong")
_STATES = ("state", "next_state", "level")


def dynamic_draws(
    target: DynamicTarget,
    names: Labelled,
    codes: np.ndarray,
    xi: np.ndarray,
    eta: np.ndarray,
    zeta: np.ndarray,
    seed: np.random.SeedSequence,
) -> xr.Dataset:
    """The usual draws, as of the day after the sample, and those of the motion and its states."""
    rng, shape, moving = np.random.default_rng(seed.generate_state(4)), codes.shape, target.moving
    choices = target.chart.network.choices[: len(target.chart.network.choices) // 2]
    drawn = [target.drawn(codes[k], xi[k], eta[k], zeta[k], rng) for k in np.ndindex(shape[:2])]
    params, states = (np.array([each[k] for each in drawn]) for k in (0, 2))
    motions: list[Any] = [each[1] for each in drawn]
    following = np.array([m.advanced(s[:, -1:], rng) for m, s in zip(motions, states, strict=True)])
    codes = np.concatenate(codes) % len(choices)
    level = params[:, moving]

    def shifted(at: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """The moving edges' parameters, with each draw in one state."""
        moved = level.copy()
        moved[..., 0] += [m.shifts(state)[:, 0] for m, state in zip(motions, at, strict=True)]
        return natural_parameters(choices, codes[:, moving], moved)

    def tau(state: int) -> np.ndarray:
        return tau_and_tails(choices, codes[:, moving], shifted(np.full_like(following, state)))[0]

    params[:, moving] = shifted(following)
    persistence = np.array([motion.persistence for motion in motions])
    variables: dict[str, tuple] = {}
    if isinstance(motions[0], Switching):
        gap = np.array([motion.gap for motion in motions]) * signs_of(choices, codes[:, moving])
        by_regime = np.stack([tau(0), tau(1)], axis=2)
        swap = _mislabelled(gap, by_regime)
        states[swap], following[swap], gap[swap] = 1 - states[swap], 1 - following[swap], -gap[swap]
        persistence[swap], by_regime[swap] = persistence[swap, ::-1], by_regime[swap, :, ::-1]
        variables["tau_by_regime"] = ("moving_edge", "regime"), by_regime
        variables["persistence"], variables["gap"] = (
            (("regime",), persistence),
            (("moving_edge",), gap),
        )
    else:
        spread = np.array([motion.spread for motion in motions])
        each = {"tau_typical": tau(0), "persistence": persistence, "spread": spread}
        variables |= {name: (("moving_edge",), values) for name, values in each.items()}
    variables["state"] = ("process", "row"), states
    variables["next_state"] = ("process",), following[..., 0]
    variables["level"] = ("moving_edge", "param"), level

    margins = target.margins.parameters(np.concatenate(eta), rng)
    draws = draws_dataset(names.names, names.edges, choices, codes.reshape(shape), params, margins)
    for name, (dims, values) in variables.items():
        draws[name] = ("chain", "draw", *dims), values.reshape(*shape[:2], *values.shape[1:])
    coords = {"moving_edge": labels(names.edges[e] for e in moving), "regime": labels(REGIMES)}
    return draws.assign_coords({dim: coords[dim] for dim in coords if dim in draws.dims})


def _mislabelled(gap: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """The draws whose regimes must change names, for 1 to be the one of stronger dependence.

    The likelihood is the same either way. Draws are first aligned along their main direction,
    which keeps the regimes apart even where one edge weakens as another strengthens.
    """
    flipped = gap @ np.linalg.eigh(gap.T @ gap)[1][:, -1] < 0
    gain = np.diff(np.abs(tau).mean(axis=1))[:, 0]
    return flipped ^ (np.where(flipped, -gain, gain).mean() < 0)


def with_states_apart(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """They are too many for ArviZ's summaries, so they get a group of their own."""
    draws, rows = groups["posterior"], groups["observed_data"]["row"]
    states = draws[list(_STATES)].assign_coords(row=rows)
    return groups | {"posterior": draws.drop_vars(_STATES), "states": states}
