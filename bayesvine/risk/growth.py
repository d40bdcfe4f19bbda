"""The moments of one asset's compound return."""

import numpy as np

from bayesvine.margins.at_parameters import MarginAtParameters
from bayesvine.numerics.quadrature import normal_grid


def growth_moments(law: MarginAtParameters, days: int, whole: float) -> tuple[float, float]:
    """Return the mean and the variance of the compound return over the coming days.

    The values are taken as log returns that are independent from day to day. `whole` is a return of
    100% in the units of the values and of the result, such as 1 or 100.
    """
    if (light_tailed := law.with_light_tails(days)) is not None:
        points, weights = normal_grid(4001, 12.0)
        growth = np.exp(np.minimum(light_tailed.values(points[None])[0] / whole, 300))
        second = weights * growth**2
        # The integral has converged only if the far end of the grid no longer contributes.
        if second[-200:].sum() <= 1e-6 * second.sum():
            mean = (weights @ growth) ** days
            return whole * (mean - 1), whole**2 * (second.sum() ** days - mean**2)
    raise ValueError(
        "under these margins the compound return has no finite mean and variance; use "
        "compound=False, or light-tailed margins with the right `units`"
    )
