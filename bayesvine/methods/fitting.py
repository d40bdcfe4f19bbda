"""`fit` and `fit_series`: from data to a posterior in one call."""

from collections.abc import Sequence
from typing import Any

from bayesvine.arguments import Seed
from bayesvine.copulas.dynamics.specification import Dynamics
from bayesvine.families.registry import DEFAULT_FAMILIES
from bayesvine.methods.vine_model import VineModel, check_sampling
from bayesvine.model.candidates import Families
from bayesvine.model.priors import Priors
from bayesvine.model.specification import checked_lags
from bayesvine.model.structure_rules import StructureLike
from bayesvine.numerics import threads
from bayesvine.results.posterior import Posterior


def fit(
    data: Any,
    *,
    margins: Any = "ranks",
    structure: StructureLike = "rvine",
    families: Families = DEFAULT_FAMILIES,
    priors: Priors | None = None,
    truncation: int | str | None = None,
    conditioning: Sequence[str] = (),
    two_stage: bool = False,
    outliers: bool | float = False,
    dynamics: Dynamics | str | None = None,
    feedback: bool | None = None,
    missing: str = "drop",
    model_error: bool | None = None,
    row_weights: Any = None,
    clusters: Any = None,
    serial: bool | None = None,
    method: str = "joint",
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    seed: Seed = None,
    target_accept: float = 0.8,
    log_likelihood: bool = False,
    progressbar: bool = True,
    client: Any = None,
) -> Posterior:
    """Sample the posterior of a vine copula and its margins.

    A vine copula describes the dependence between the columns of a table by a sequence of trees,
    with one bivariate copula on each edge. The posterior covers each edge's family as well as its
    parameters, so every result that is computed from it averages over the families. Pass the result
    to `summary`, `simulate`, `value_at_risk` and the other analyses.

    Parameters
    ----------
    data : DataFrame or array of shape (rows, variables)
        A pandas or Polars table of numbers, booleans or ordered categories. For assets, give
        returns and not prices.
    margins : str, Ranks, Law, Margin, or mapping of these by column, default "ranks"
        The model of each column on its own. Columns that a mapping leaves out get "ranks".

        - "ranks": no parametric model. The uncertainty of the ranks' transform is included.
        - "pseudo": the usual pseudo-observations, which treat the scaled ranks as known.
        - "uniform": the data are already on the copula scale, between 0 and 1.
        - "normal" or "skewt": a normal or a skew-t distribution.
        - "garch": AR(1)-GJR-GARCH with skew-t innovations.
        - "market_garch": the same, with volatility spillover from the whole market.
        - "auto": each column's best model by BIC.
        - The name of a `Law`, such as "gamma" or "poisson".
    structure : str, Structure, Dag, Selection, Regression, MarketVine or Rival, default "rvine"
        Which pairs of variables the trees join.

        - "rvine", "cvine" or "dvine": select a vine of that kind from the data, by Kendall's tau,
          and then hold it fixed.
        - "learn": sample structures too, and average over them.
        - A `Selection`: select a vine by another rule. A `Regression` is the selection that suits
          the prediction of one variable.
        - A `Structure`, a `MarketVine` or a `Dag` (a Bayesian network): use it as given.
        - A `Rival`: fit a copula that is not a vine.
    families : str, sequence of str, or mapping, optional
        The candidate families on every edge. The default is "independence", "gaussian", "student",
        "clayton", "gumbel", "frank", "joe", "bb1" and "bb7". A name such as "clayton" stands for
        all four rotations, and "clayton_90" for one. With a `Structure`, a mapping from edge to
        family fixes each edge's family. In a mapping, "clayton" means the unrotated family, and
        edges that are left out are independent.
    priors : Priors, optional
        Priors to use in place of the default ones.
    truncation : int or "auto", optional
        The number of trees to fit. Edges in later trees are independent. "auto" takes the number
        with the highest marginal likelihood, by Laplace's approximation. By default all trees are
        fitted.
    conditioning : sequence of str, default ()
        Variables on whose values you will condition in `simulate`. The selected structure joins
        them to each other first, which makes that conditioning exact.
    two_stage : bool, default False
        Whether to hold the margins at their maximum-likelihood estimates. Use it only for
        comparison, since the intervals come out too narrow.
    outliers : bool or float, default False
        Whether some rows may be outliers, which come from the independence copula. A number is the
        prior mean of their share, and True means 0.05. See `outlier_probabilities`.
    dynamics : {"score", "ar1", "regimes"} or Dynamics, optional
        Let the Kendall's taus of the first tree change from row to row. With "score", they all
        follow one state that past rows drive. With "ar1", each follows its own latent AR(1)
        process. With "regimes", they switch together between two Markov regimes. A `Dynamics` can
        name other edges, or let tau depend on covariates. See `dependence_path`.
    feedback : bool, optional
        Whether the copula informs the parametric margins. True gives the full joint posterior.
        False gives the cut posterior, in which each margin is learnt from its own column alone, so
        that a misspecified copula cannot distort it. By default, the posterior is cut if any margin
        has a volatility filter such as GARCH.
    missing : {"drop", "impute"}, default "drop"
        "drop" removes incomplete rows, with a warning. "impute" keeps them and treats each missing
        value as unknown, which assumes that values are missing at random given the rest of their
        row. See `imputed`.
    model_error : bool, optional
        Whether answers about the rows, such as probabilities, predictions and the value at risk,
        allow for the model being wrong. Each draw's distribution is then reweighted toward the
        sample: the sample decides where it has rows, and the model where it has few. By default
        they do if the package chooses among families, and they do not if you name one family for
        each edge, or a `Rival`. The edges' parameters, `log_predictive`, `compare` and the checks
        always describe the model itself.
    row_weights : str, array or Series, optional
        Sampling weights: the name of a column, or a number for each row. A weight is the number of
        units of the population that its row stands for, and their scale does not matter. The
        margins, the copula and all answers are then the population's. Rows of weight 0 are left
        out. They are not counts of identical rows; repeat such rows instead.
    clusters : str, array or Series, optional
        The name of a column or of an index level, or a label for each row. Rows that share a value
        may depend on each other in any way, as the visits of one patient do. With nested clusters,
        name the largest.
    serial : bool, optional
        Whether rows that are near in time may depend on each other. They are near by their dates if
        they have any, and otherwise by their order. By default the data decide, if the rows have
        distinct dates. Answers are still about an average row, whereas a filter makes them
        forecasts. Under a filter or covariates, it is the residuals that are examined.
    method : {"joint", "sequential"}, default "joint"
        "joint" samples the exact posterior by MCMC, with the No-U-Turn sampler (NUTS) for the
        parameters and Metropolis-Hastings moves for the families. "sequential" is a fast
        approximation that draws one tree after another, without MCMC for the copula.
    draws : int, optional
        The number of draws in each chain. By default, "joint" makes 1,600 over all chains (1,200 if
        the table has over 5,000 values), and continues until the chains have converged, up to
        24,000. "sequential" makes 1,000 in all. Ctrl-C stops early and keeps the draws made so far,
        unless "sequential" is learning the structure.
    tune : int, optional
        The number of warm-up iterations in each chain. The default is 50 for a vine, and more if
        the structure is learnt or the dynamics have hidden states.
    chains : int, default 4
        The number of chains.
    cores : int, optional
        The number of processor cores to use, by default all. The draws do not depend on it.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. Without one, each call gives a different result.
    target_accept : float, default 0.8
        The acceptance rate to which NUTS tunes its step size. Raise it if draws diverge.
    log_likelihood : bool, default False
        Whether to keep each row's log-likelihood under each draw, for `arviz.loo`.
    progressbar : bool, default True
        Whether to show a progress bar.
    client : distributed.Client, optional
        A Dask cluster on which to run the chains. Its workers need this package. On processors of
        the same kind, the draws are the same as without it.

    Returns
    -------
    Posterior
        The draws, with the data and the settings that produced them.

    Raises
    ------
    DataError
        If the table cannot be fitted, for instance because a column is constant.
    ValueError
        If two options cannot be combined. The message gives the reason.

    Warns
    -----
    ConvergenceWarning
        If `diagnose` finds a problem with the draws.
    DataWarning
        If rows are dropped, or if the data look unsuited to the model.

    See Also
    --------
    VineModel : The same model before it is sampled, for prior checks and for PyMC.
    estimate : A point estimate of a vine.
    fit_series : A copula model of one time series.

    Examples
    --------
    >>> import bayesvine as bv
    >>> returns = 100 * bv.log_returns(bv.datasets.eu_stocks())[["DAX", "CAC", "FTSE"]].iloc[-300:]
    >>> post = bv.fit(returns, method="sequential", draws=200, seed=1)
    >>> table = bv.summary(post)
    >>> table.index.tolist()
    ['DAX,CAC', 'CAC,FTSE', 'DAX,FTSE|CAC']
    >>> round(float(table.loc["DAX,CAC", "tau_mean"]), 1)
    0.6

    References
    ----------
    Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of multiple
    dependence. Insurance: Mathematics and Economics 44, 182-198.

    Carlin, B. P. and Chib, S. (1995). Bayesian model choice via Markov chain Monte Carlo methods.
    Journal of the Royal Statistical Society, Series B 57, 473-484.

    Dissmann, J., Brechmann, E. C., Czado, C. and Kurowicka, D. (2013). Selecting and estimating
    regular vine copulae and application to financial returns. Computational Statistics and Data
    Analysis 59, 52-69.

    Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path lengths in
    Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623.

    Lenk, P. J. (2003). Bayesian semiparametric density estimation and model verification using a
    logistic-Gaussian process. Journal of Computational and Graphical Statistics 12, 548-565.

    Min, A. and Czado, C. (2011). Bayesian model selection for D-vine pair-copula constructions.
    Canadian Journal of Statistics 39, 239-258.

    Smith, M. S., Yu, W., Nott, D. J. and Frazier, D. T. (2025). Cutting feedback in misspecified
    copula models. Journal of the American Statistical Association 120, 1975-1989.
    """
    # `VineModel.fit` checks these too, but only after the model is built, which can take a while.
    check_sampling(method, draws, tune, chains, cores, target_accept)
    with threads.using(cores):
        model = VineModel(
            data,
            margins=margins,
            structure=structure,
            families=families,
            priors=priors,
            truncation=truncation,
            conditioning=conditioning,
            two_stage=two_stage,
            outliers=outliers,
            dynamics=dynamics,
            feedback=feedback,
            missing=missing,
            model_error=model_error,
            row_weights=row_weights,
            clusters=clusters,
            serial=serial,
        )
    return model.fit(
        method=method,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        seed=seed,
        target_accept=target_accept,
        log_likelihood=log_likelihood,
        progressbar=progressbar,
        client=client,
    )


def fit_series(
    series: Any,
    lags: int = 3,
    margins: Any = "skewt",
    *,
    families: Families = DEFAULT_FAMILIES,
    priors: Priors | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    seed: Seed = None,
    target_accept: float = 0.8,
    log_likelihood: bool = False,
    progressbar: bool = True,
    client: Any = None,
) -> Posterior:
    """Sample the posterior of a stationary Markov model of one time series.

    The model has one margin, which all values share, and one pair copula for each lag. These form a
    D-vine with the edges "t,t-1", "t,t-2|t-1", and so on. The likelihood is exact, and counts each
    value once. Use `forecast` and `log_predictive` to look ahead from the result.

    Parameters
    ----------
    series : Series, array, or table of one column
        Evenly spaced values, oldest first. Missing values are dropped, with a warning.
    lags : int, default 3
        The number of earlier values on which each value may depend. The copula of any lag may turn
        out to be independence.
    margins : str, Ranks, Law or Margin, default "skewt"
        The distribution of a single value, as in `fit`. It cannot have an ARMA or GARCH filter.
    families : str or sequence of str, optional
        The candidate families for every lag, as in `fit`.
    priors : Priors, optional
        Priors to use in place of the default ones. Lag k takes the prior of tree k.
    draws : int, optional
        The number of draws in each chain. By default, sampling continues until the chains have
        converged, as in `fit`.
    tune : int, optional
        The number of warm-up iterations in each chain.
    chains : int, default 4
        The number of chains.
    cores : int, optional
        The number of processor cores to use, by default all. The draws do not depend on it.
    seed : int or numpy.random.Generator, optional
        The seed of the random numbers. Without one, each call gives a different result.
    target_accept : float, default 0.8
        The acceptance rate to which NUTS tunes its step size. Raise it if draws diverge.
    log_likelihood : bool, default False
        Whether to keep each value's log-likelihood under each draw, for `arviz.loo`.
    progressbar : bool, default True
        Whether to show a progress bar.
    client : distributed.Client, optional
        A Dask cluster on which to run the chains, as in `fit`.

    Returns
    -------
    Posterior
        The draws, with one edge for each lag.

    Warns
    -----
    ConvergenceWarning
        If `diagnose` finds a problem with the draws.

    See Also
    --------
    estimate_series : A point estimate for one series, with robust methods.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesvine as bv
    >>> noise = np.random.default_rng(0).normal(size=201)
    >>> series = noise[1:] + 0.8 * noise[:-1]
    >>> post = bv.fit_series(series, 2, "normal", families="gaussian", cores=1, seed=1)
    >>> (bv.summary(post)["tau_mean"] > 0).to_dict()
    {'t,t-1': True, 't,t-2|t-1': False}

    References
    ----------
    Chen, X. and Fan, Y. (2006). Estimation of copula-based semiparametric time series models.
    Journal of Econometrics 130, 307-335.

    Smith, M., Min, A., Almeida, C. and Czado, C. (2010). Modeling longitudinal data using a
    pair-copula decomposition of serial dependence. Journal of the American Statistical Association
    105, 1467-1479.
    """
    check_sampling("joint", draws, tune, chains, cores, target_accept)
    with threads.using(cores):
        model = VineModel(
            series, margins=margins, families=families, priors=priors, lags=checked_lags(lags)
        )
    return model.fit(
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        seed=seed,
        target_accept=target_accept,
        log_likelihood=log_likelihood,
        progressbar=progressbar,
        client=client,
    )
