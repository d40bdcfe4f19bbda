"""The repair of a curvature that is not positive, so that it can serve as a precision.

Minus the Hessian of a log posterior need not be positive definite, if it is found by differences or
away from the mode. Its eigenvalues, or the pivots of its Cholesky factor, are then replaced.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

SHARP_CURVATURE = 20.0
"""In whitened coordinates, a curvature above this marks a narrow ridge."""


@register_jitable
def made_positive(curvatures: Any, floor: float, reflect: bool = True) -> Any:
    """Return the curvatures' absolute values, raised to at least `floor`.

    A large negative curvature thus still gives a short step, or a small variance. Without
    `reflect`, a negative curvature is taken to carry no information, and becomes the floor itself.

    `curvatures` is an array or one number. Compiled code can call this function too.
    """
    return np.maximum(np.abs(curvatures) if reflect else curvatures, floor)


def whitened_floor(curvatures: np.ndarray) -> float:
    """Return a floor for the eigenvalues of a Hessian in whitened coordinates.

    The floor is lower if the largest eigenvalue is very large, because beside such a narrow ridge a
    tiny eigenvalue is probably real.
    """
    return float(np.clip(SHARP_CURVATURE / curvatures.max(initial=1), 0.002, 0.02))
