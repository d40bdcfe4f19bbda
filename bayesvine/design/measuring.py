"""What the data tell of their own design: serial dependence, a bandwidth and the design effect.

These must be known before any copula is chosen. So they are measured on *probes*, which are a few
functions of the normal scores that stand for whatever will be estimated.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesvine.design.groupings import Grouping
from bayesvine.design.persistence import bandwidth_for, chance_if_independent
from bayesvine.design.sample_design import SampleDesign

FALSE_ALARMS = 0.01
"""The chance that independent rows are found to be serially dependent."""
_FEWEST_EFFECTIVE = 10  # the likelihood is not tempered below the worth of this many rows
_FEWEST_TIMES = 10
_SLIGHT_EFFECT = 1.2  # dependence that raises no probe's variance by this factor is ignored


class Probes(NamedTuple):
    """The influence of each row on three kinds of statistic. Each is by statistic and row.

    Attributes
    ----------
    means, spreads : ndarray
        On each variable's mean score, and on its variance.
    correlations : ndarray
        On the correlation of each variable with the one that is closest to it.
    """

    means: np.ndarray
    spreads: np.ndarray
    correlations: np.ndarray

    @classmethod
    def of(cls, scores: np.ndarray, weights: np.ndarray) -> Probes:
        """Return the probes of normal scores, which are by variable and row."""
        centred = scores - np.average(scores, 1, weights)[:, None]
        sds = np.sqrt(np.average(centred**2, 1, weights))[:, None]
        z = centred / np.where(sds > 0, sds, 1)
        matrix = z * weights @ z.T / weights.sum()
        closest = (np.abs(matrix) - 2 * np.eye(len(z))).argmax(axis=1)
        a, b = np.unique(np.sort([np.arange(len(z)), closest], axis=0), axis=1)
        return cls(z, z**2, z[a] * z[b] - matrix[a, b, None] * (z[a] ** 2 + z[b] ** 2) / 2)


def shows_serial_dependence(design: SampleDesign, scores: np.ndarray) -> bool:
    """Return whether rows that are near in the design's `times` are clearly and notably alike."""
    probes = Probes.of(scores, design.weights)
    by_time = [_by_time(design, each) for each in probes]
    if by_time[0].shape[1] < _FEWEST_TIMES:
        return False
    if len(probes) * min(map(chance_if_independent, by_time)) > FALSE_ALARMS:
        return False
    serial = replace(design, clusters=None, bandwidth=bandwidth_for(np.vstack(by_time)))
    every = np.vstack(probes)
    ratios = serial.effects(every) / replace(serial, bandwidth=1).effects(every)
    return bool(ratios.max() > _SLIGHT_EFFECT)


def measured(design: SampleDesign, scores: np.ndarray) -> SampleDesign:
    """Return the design with its bandwidth, its effect and its tempering, from normal scores."""
    if design.is_simple:
        return design
    probes = Probes.of(scores, design.weights)
    every = np.vstack(probes)
    if design.times is not None:
        design = replace(design, bandwidth=bandwidth_for(_by_time(design, every)))
    if len(design.groupings) > 1:
        design = replace(design, overlap=_overlap(design, every))
    least = max(design.least_effect, 1.0)
    effect = max(float(design.effects(probes.correlations).mean()), least)
    on_means = max(float(design.effects(probes.means).max()), least)
    tempering = max(1 / (effect * design.widening**2), min(_FEWEST_EFFECTIVE / len(design), 1))
    return replace(design, effect=effect, effect_on_means=on_means, tempering=tempering)


def _by_time(design: SampleDesign, probes: np.ndarray) -> np.ndarray:
    """Return the probes' totals at each distinct time, without any fixed cycles."""
    return replace(design, clusters=None, bandwidth=1).totals(probes)[:, :-1]


def _overlap(design: SampleDesign, probes: np.ndarray) -> float:
    """Return the two-way variance of Thompson (2011) over the sum of its two one-way parts.

    That estimate subtracts what both parts count, and so can be negative. A common factor cannot.
    """
    clusters, windows = design.groupings
    deviations = (probes - np.average(probes, 1, design.weights)[:, None]) * design.weights
    # Put the clusters end to end in time, with gaps that no window can span.
    keys, cell = np.unique([clusters.of_row, windows.of_row], axis=1, return_inverse=True)
    steps = np.where(np.diff(keys[0]), design.bandwidth, np.diff(keys[1]))
    places = np.append(0, np.minimum(steps, design.bandwidth).cumsum())
    within = Grouping(places[cell.ravel()], windows.window)
    of_clusters, of_windows, of_both = (
        np.array([np.square(each.totals(probe[None])).sum() for probe in deviations])
        for each in (clusters, windows, within)
    )
    shared = of_both / np.maximum(of_clusters + of_windows, 1e-300)
    return float(np.clip(1 - shared.mean(), 0.5, 1))
