"""How wide a posterior should be, by large-sample theory: an oracle for tests of intervals."""

import numpy as np


def row_scores(log_density, parameters, step=1e-4):
    """Return the slopes of each row's log-density in each parameter, by row and parameter.

    At the true parameters, their covariance is the Fisher information of one row.
    """
    at_truth = log_density(parameters)
    moved = parameters + step * np.eye(len(parameters))
    return np.transpose([(log_density(point) - at_truth) / step for point in moved])


def sd_of_parameters(scores, rows):
    """Return the standard errors of maximum likelihood, in a sample of this many rows."""
    return np.sqrt(np.diag(np.linalg.inv(np.cov(scores.T))) / rows)


def sd_of_quantity(scores, influence, rows):
    """Return the same for a quantity, given each row's influence on its nonparametric estimate.

    The influence on the model's estimate is the projection of that onto the scores.
    """
    slopes = np.linalg.lstsq(scores, influence - influence.mean())[0]
    return (scores @ slopes).std() / np.sqrt(rows)


def assert_as_wide_as_theory(sd, in_theory, factor):
    """The posterior is neither wider nor narrower than it should be, by more than this factor."""
    ratio = np.asarray(sd / in_theory)
    assert (ratio < factor).all(), f"too wide, at {ratio} times what it should be"
    assert (ratio > 1 / factor).all(), f"too narrow, at {ratio} times what it should be"
