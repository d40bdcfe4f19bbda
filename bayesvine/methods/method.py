"""The shape that every method of drawing from a posterior has.

A method is a function from a `Target` and a `Run` to a `Sampled`. So is each approximation among
which the sequential method chooses.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesvine.execution.progress import Report
from bayesvine.model.blocks import Groups
from bayesvine.model.joint import JointModel
from bayesvine.model.specification import Specification
from bayesvine.results.convergence import Diagnosis


class Target(NamedTuple):
    """The posterior to draw from.

    Attributes
    ----------
    spec : Specification
        The data, and the model that was asked for.
    first_guess : JointModel
        The model, with each part at the fit from which it was built.
    at_mode : callable
        It returns the model at its posterior mode, with anything that a user has added. The search
        is costly, so a method that can do without it does not call this.
    """

    spec: Specification
    first_guess: JointModel
    at_mode: Callable[[], JointModel]


class Run(NamedTuple):
    """How to draw. There is one chain for each seed, and the rest are arguments of `fit`.

    Where `draws` or `tune` is None, the method chooses.
    """

    seeds: Sequence[np.random.SeedSequence]
    draws: int | None
    tune: int | None
    target_accept: float
    report: Report
    client: Any = None


class Sampled(NamedTuple):
    """What a method returns.

    Attributes
    ----------
    groups : dict
        The labelled draws.
    notes : sequence of str
        A sentence for each approximation that the method made.
    tune : int
        The number of warm-up iterations that each chain made.
    converged : Diagnosis, optional
        The chains' diagnosis, if the method has assessed them and found no problem.
    """

    groups: Groups
    notes: Sequence[str] = ()
    tune: int = 0
    converged: Diagnosis | None = None


Method: TypeAlias = Callable[[Target, Run], Sampled]
