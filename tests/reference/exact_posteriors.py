"""Compute the figures in exact_posteriors.json by quadrature, without using bayesvine.

Each case's sample and candidate families are read from the file, and its figures are written back:

    cd tests && python -m reference.exact_posteriors

The prior is that of docs/model.md, except that Student's nu - 2 is Gamma(shape 2, rate 0.1). The
densities are the textbook ones, and the rotations are pyvinecopulib's. An edge's prior is replaced
by Gauss-Legendre nodes in Kendall's tau, so that every posterior is a finite sum.

A case on three variables has the D-vine in column order. `wrong_if_later_trees_are_ignored` holds
the posterior of each edge of the first tree from its own pair of columns. `middle_variable` holds
the posterior of the three structures, which are equally likely under the prior.
"""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy import exp, expm1, log, log1p, logaddexp, sqrt
from scipy import integrate, optimize, special, stats

FILE = Path(__file__).with_suffix(".json")
NODES = 48  # for each sign of tau, and for nu
MAX_TAU = 0.99
NU_PRIOR = stats.gamma(2, loc=2, scale=10)


def independence(u, v, _):
    return 0 * (u + v)


def gaussian(u, v, rho):
    x, y = special.ndtri(u), special.ndtri(v)
    return (y**2 - (y - rho * x) ** 2 / (1 - rho**2) - log(1 - rho**2)) / 2


def student(u, v, rho, nu):
    x, y = special.stdtrit(nu, u), special.stdtrit(nu, v)
    form = (x**2 - 2 * rho * x * y + y**2) / (1 - rho**2)
    joint = -log(2 * np.pi * sqrt(1 - rho**2)) - (nu + 2) / 2 * log1p(form / nu)
    return joint - stats.t.logpdf(x, nu) - stats.t.logpdf(y, nu)


def _clayton_log_cdf(u, v, theta):
    log_sum = logaddexp(-theta * log(u), -theta * log(v))
    return -(log_sum + log1p(-exp(-log_sum))) / theta


def clayton(u, v, theta):
    return log1p(theta) - (1 + theta) * log(u * v) + (1 + 2 * theta) * _clayton_log_cdf(u, v, theta)


def _gumbel_log_norm(u, v, theta):
    return logaddexp(theta * log(-log(u)), theta * log(-log(v))) / theta


def gumbel(u, v, theta):
    log_norm = _gumbel_log_norm(u, v, theta)
    norm = exp(log_norm)
    powers = (theta - 1) * log(log(u) * log(v)) + (1 - 2 * theta) * log_norm
    return powers + log(norm + theta - 1) - norm - log(u * v)


def frank(u, v, theta):
    u, theta = np.where(theta < 0, 1 - u, u), abs(theta)
    # The denominator is written as a sum of two terms of one sign, so that nothing cancels.
    root = exp(-theta * u) * expm1(-theta * v) + exp(-theta * v) * expm1(-theta * (1 - v))
    return log(-theta * expm1(-theta)) - theta * (u + v) - 2 * log(abs(root))


def joe(u, v, theta):
    a, b = theta * log1p(-u), theta * log1p(-v)
    log_union = logaddexp(a, b + log(-expm1(a)))
    return (1 / theta - 2) * log_union + (1 - 1 / theta) * (a + b) + log(theta - 1 + exp(log_union))


def _gaussian_h(u, v, rho):
    return special.ndtr((special.ndtri(u) - rho * special.ndtri(v)) / sqrt(1 - rho**2))


def _clayton_h(u, v, theta):
    return exp((1 + theta) * (_clayton_log_cdf(u, v, theta) - log(v)))


def _gumbel_h(u, v, theta):
    log_norm = _gumbel_log_norm(u, v, theta)
    return exp((theta - 1) * (log(-log(v)) - log_norm) - exp(log_norm)) / v


def _frank_tau(theta):
    debye = integrate.quad(lambda t: 1 / special.exprel(t), 0, theta)[0] / theta
    return 1 - 4 * (1 - debye) / theta


def _joe_tau(theta):
    return 1 + 2 * (special.digamma(2) - special.digamma(1 + 2 / theta)) / (2 - theta)


def _solved(tau_of, taus, least):
    return np.array([optimize.brentq(lambda x, t=t: tau_of(x) - t, least, 500) for t in taus])


LOG_DENSITIES = {
    f.__name__: f for f in (independence, gaussian, student, clayton, gumbel, frank, joe)
}
H_FUNCTIONS = {
    "independence": lambda u, v, _: u[None],
    "gaussian": _gaussian_h,
    "clayton": _clayton_h,
    "gumbel": _gumbel_h,
}
"""The cdf of u given v, for the families that the cases on three variables use."""
PARAMETER_OF_TAU = {
    "gaussian": lambda tau: np.sin(np.pi / 2 * tau),
    "student": lambda tau: np.sin(np.pi / 2 * tau),
    "clayton": lambda tau: 2 * tau / (1 - tau),
    "gumbel": lambda tau: 1 / (1 - tau),
    "frank": lambda tau: np.sign(tau) * _solved(_frank_tau, abs(tau), 1e-4),
    "joe": lambda tau: _solved(_joe_tau, tau, 1),
}
ROTATABLE = ("clayton", "gumbel", "joe")
REFLECTS = {0: (False, False), 90: (True, False), 180: (True, True), 270: (False, True)}
"""Whether a rotation reflects each argument. That is all it does to an exchangeable family."""


def _reflected(u, is_reflected):
    return 1 - u if is_reflected else u


class Candidate(NamedTuple):
    """One family in one rotation, at the nodes of its prior, each of which has a prior `mass`.

    Each of the `parameters` has a row for each node. So has the result of each method.
    """

    family: str
    rotation: int
    tau: np.ndarray
    parameters: tuple[np.ndarray, ...]
    mass: np.ndarray

    @property
    def label(self):
        return f"{self.family}_{self.rotation}" if self.family in ROTATABLE else self.family

    def log_likelihood(self, u, v):
        """Sum over the last axis. Any other axes of u and v come before that of the nodes."""
        u, v = (x[..., None, :] for x in map(_reflected, (u, v), REFLECTS[self.rotation]))
        return LOG_DENSITIES[self.family](u, v, *self.parameters).sum(axis=-1)

    def conditional(self, u, v, given):
        """Return the cdf of one argument given the other, whose position is `given`."""
        reflects = REFLECTS[self.rotation]
        pair = list(map(_reflected, (u, v), reflects))
        cdf = H_FUNCTIONS[self.family](pair[1 - given], pair[given], *self.parameters)
        return _reflected(cdf, reflects[1 - given]).clip(1e-15, 1 - 1e-15)


def candidates(families, tree, nodes):
    """Return the candidates of an edge in this tree. `families` must include independence."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    points, weights = (points + 1) / 2, weights / 2
    dependent = [entry for entry in families if entry != "independence"]
    share = 0.9**tree / len(dependent)
    found = [Candidate("independence", 0, np.zeros(1), (None,), np.array([1 - 0.9**tree]))]
    for entry in dependent:
        family, _, angle = entry.partition("_")
        tau, mass = MAX_TAU * points, share * weights
        if family in ROTATABLE:
            theta = PARAMETER_OF_TAU[family](tau)[:, None]
            rotations = [int(angle)] if angle else list(REFLECTS)
            for rotation in rotations:
                signed = -tau if rotation in (90, 270) else tau
                found.append(Candidate(family, rotation, signed, (theta,), mass / len(rotations)))
            continue
        tau, mass = np.r_[-tau, tau], np.r_[mass, mass] / 2
        theta = PARAMETER_OF_TAU[family](tau)[:, None]
        if family == "student":
            found += [
                Candidate(family, 0, tau, (theta, nu), mass * weight)
                for nu, weight in zip(NU_PRIOR.ppf(points), weights, strict=True)
            ]
        else:
            found.append(Candidate(family, 0, tau, (theta,), mass))
    return found


def log_joint(edge, u, v):
    """Return the log of the prior mass times the likelihood, at every node of an edge."""
    return np.concatenate([log(c.mass) + c.log_likelihood(u, v) for c in edge], axis=-1)


def vine_log_joint(first_tree, second_tree, a, b, c):
    """Return the same for a D-vine, with an axis for each of the edges a,b and b,c and a,c|b."""
    a_given_b = np.vstack([candidate.conditional(a, b, given=1) for candidate in first_tree])
    c_given_b = np.vstack([candidate.conditional(b, c, given=0) for candidate in first_tree])
    top = np.array([log_joint(second_tree, row, c_given_b) for row in a_given_b])
    return log_joint(first_tree, a, b)[:, None, None] + log_joint(first_tree, b, c)[:, None] + top


def summary(edge, log_masses):
    """Return an edge's posterior, from the unnormalised log masses of its nodes."""
    masses = special.softmax(log_masses)
    labels = np.concatenate([[candidate.label] * len(candidate.tau) for candidate in edge])
    tau = np.concatenate([candidate.tau for candidate in edge])
    mean = masses @ tau
    return {
        "family": {c.label: round(masses[labels == c.label].sum(), 5) for c in edge},
        "tau_mean": round(mean, 5),
        "tau_sd": round(sqrt(masses @ (tau - mean) ** 2), 5),
    }


def figures(case, nodes=NODES):
    """Return the entries of a case that are computed from its sample."""
    columns = np.array(case["u"]).T
    first_tree, second_tree = (candidates(case["families"], tree, nodes) for tree in (1, 2))
    if "middle_variable" in case:
        orders = [1, 0, 2], [0, 1, 2], [0, 2, 1]
        evidences = [
            special.logsumexp(vine_log_joint(first_tree, second_tree, *columns[order]))
            for order in orders
        ]
        return {
            "middle_variable": dict(zip("abc", special.softmax(evidences).round(5), strict=True))
        }
    alone = {
        label: summary(first_tree, log_joint(first_tree, u, v))
        for label, u, v in zip(["a,b", "b,c"], columns, columns[1:], strict=False)
    }
    if len(columns) == 2:
        return {"edges": alone}
    joint = vine_log_joint(first_tree, second_tree, *columns)
    edges = {
        "a,b": summary(first_tree, special.logsumexp(joint, axis=(1, 2))),
        "b,c": summary(first_tree, special.logsumexp(joint, axis=(0, 2))),
        "a,c|b": summary(second_tree, special.logsumexp(joint, axis=(0, 1))),
    }
    return {"edges": edges, "wrong_if_later_trees_are_ignored": alone}


if __name__ == "__main__":
    lines = [json.dumps(case | figures(case)) for case in json.loads(FILE.read_text())]
    FILE.write_text("[\n" + ",\n".join(lines) + "\n]\n")
