"""A copula inside a PyMC model that has margins of its own: here, logistic ones."""

import pymc as pm

import bayesvine as bv

if __name__ == "__main__":
    returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC"]].iloc[-300:]
    structure = bv.Structure.dvine(returns.columns)

    with pm.Model():
        location, scale = pm.Normal("location", shape=2), pm.HalfNormal("scale", 2, shape=2)
        pm.Logistic("returns", location, scale, observed=returns.to_numpy())
        u = pm.math.sigmoid((returns.to_numpy() - location) / scale)

        tau = pm.Uniform("tau", 0, 0.99)
        copula = bv.VineCopula.dist(
            structure=structure, families="gumbel_180", params=1 / (1 - tau)
        )
        pm.Potential("copula", pm.logp(copula, u))
        idata = pm.sample(500, tune=500, chains=2, random_seed=1)

    print(bv.summary(idata["posterior"]["tau"]))
