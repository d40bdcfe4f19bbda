"""From prices to credible intervals of tail dependence, VaR and portfolio weights."""

import bayesvine as bv

if __name__ == "__main__":
    prices = bv.datasets.fx_rates()[["DEM", "GBP", "JPY"]]
    returns = 100 * bv.log_returns(prices)[-1000:]  # in percent
    post = bv.fit(returns, margins="market_garch", dynamics="score", seed=1)

    print(bv.diagnose(post))
    print(bv.summary(post)[["family", "family_prob", "tau_mean", "tau_eti95_lb", "tau_eti95_ub"]])
    print(bv.summary(bv.tail_dependence(post).sel(corner="lower")))
    print(bv.summary(bv.value_at_risk(post, {"DEM": 0.5, "JPY": 0.5}, level=[0.95, 0.99])))
    print(bv.summary(bv.portfolio_weights(post, "min_variance")))
