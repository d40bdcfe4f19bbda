"""The works that the methods paragraph cites, by topic. The manual's bibliography has them all."""

SOURCES = {
    "copulas": [
        "Sklar, A. (1959). Fonctions de répartition à n dimensions et leurs marges. Publications "
        "de l'Institut de Statistique de l'Université de Paris 8, 229-231.",
    ],
    "vines": [
        "Bedford, T. and Cooke, R. M. (2002). Vines - a new graphical model for dependent random "
        "variables. Annals of Statistics 30, 1031-1068.",
    ],
    "pair copulas": [
        "Aas, K., Czado, C., Frigessi, A. and Bakken, H. (2009). Pair-copula constructions of "
        "multiple dependence. Insurance: Mathematics and Economics 44, 182-198.",
    ],
    "selection": [
        "Dissmann, J., Brechmann, E. C., Czado, C. and Kurowicka, D. (2013). Selecting and "
        "estimating regular vine copulae and application to financial returns. Computational "
        "Statistics and Data Analysis 59, 52-69.",
    ],
    "truncation": [
        "Brechmann, E. C., Czado, C. and Aas, K. (2012). Truncated regular vines in high "
        "dimensions with application to financial data. Canadian Journal of Statistics 40, 68-85.",
    ],
    "learning": [
        "Green, P. J. (1995). Reversible jump Markov chain Monte Carlo computation and Bayesian "
        "model determination. Biometrika 82, 711-732.",
    ],
    "market": [
        "Heinen, A. and Valdesogo, A. (2009). Asymmetric CAPM dependence for large dimensions: "
        "the canonical vine autoregressive model. CORE Discussion Paper 2009069, Université "
        "catholique de Louvain.",
        "Brechmann, E. C. and Czado, C. (2013). Risk management with high-dimensional vine "
        "copulas: an analysis of the Euro Stoxx 50. Statistics and Risk Modeling 30, 307-342.",
    ],
    "network": [
        "Bauer, A., Czado, C. and Klein, T. (2012). Pair-copula constructions for non-Gaussian "
        "DAG models. Canadian Journal of Statistics 40, 86-109.",
    ],
    "regression": [
        "Kraus, D. and Czado, C. (2017). D-vine copula based quantile regression. Computational "
        "Statistics and Data Analysis 110, 1-18.",
    ],
    "serial": [
        "Smith, M., Min, A., Almeida, C. and Czado, C. (2010). Modeling longitudinal data using a "
        "pair-copula decomposition of serial dependence. Journal of the American Statistical "
        "Association 105, 1467-1479.",
    ],
    "nested": [
        "Joe, H. (1997). Multivariate Models and Dependence Concepts. Chapman and Hall.",
    ],
    "splines": [
        "Kauermann, G., Schellhase, C. and Ruppert, D. (2013). Flexible copula density estimation "
        "with penalized hierarchical B-splines. Scandinavian Journal of Statistics 40, 685-705.",
    ],
    "score": [
        "Creal, D., Koopman, S. J. and Lucas, A. (2013). Generalized autoregressive score models "
        "with applications. Journal of Applied Econometrics 28, 777-795.",
    ],
    "ar1": [
        "Almeida, C. and Czado, C. (2012). Efficient Bayesian inference for stochastic "
        "time-varying copula models. Computational Statistics and Data Analysis 56, 1511-1527.",
    ],
    "regimes": [
        "Hamilton, J. D. (1989). A new approach to the economic analysis of nonstationary time "
        "series and the business cycle. Econometrica 57, 357-384.",
    ],
    "rank likelihood": [
        "Hoff, P. D. (2007). Extending the rank likelihood for semiparametric copula estimation. "
        "Annals of Applied Statistics 1, 265-283.",
    ],
    "product limit": [
        "Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete "
        "observations. Journal of the American Statistical Association 53, 457-481.",
    ],
    "pseudo": [
        "Genest, C., Ghoudi, K. and Rivest, L.-P. (1995). A semiparametric estimation procedure "
        "of dependence parameters in multivariate families of distributions. Biometrika 82, "
        "543-552.",
    ],
    "clusters": [
        "Liang, K.-Y. and Zeger, S. L. (1986). Longitudinal data analysis using generalized linear "
        "models. Biometrika 73, 13-22.",
    ],
    "multipliers": [
        "Bücher, A. and Kojadinovic, I. (2016). A dependent multiplier bootstrap for the "
        "sequential empirical copula process under strong mixing. Bernoulli 22, 927-968.",
    ],
    "pseudo-posterior": [
        "Williams, M. R. and Savitsky, T. D. (2021). Uncertainty estimation for pseudo-Bayesian "
        "inference under complex sampling. International Statistical Review 89, 72-107.",
    ],
    "pareto": [
        "Pickands, J. (1975). Statistical inference using extreme order statistics. Annals of "
        "Statistics 3, 119-131.",
    ],
    "ghk": [
        "Hajivassiliou, V., McFadden, D. and Ruud, P. (1996). Simulation of multivariate normal "
        "rectangle probabilities and their derivatives: theoretical and computational results. "
        "Journal of Econometrics 72, 85-134.",
    ],
    "garch": [
        "Bollerslev, T. (1986). Generalized autoregressive conditional heteroskedasticity. "
        "Journal of Econometrics 31, 307-327.",
    ],
    "gjr": [
        "Glosten, L. R., Jagannathan, R. and Runkle, D. E. (1993). On the relation between the "
        "expected value and the volatility of the nominal excess return on stocks. Journal of "
        "Finance 48, 1779-1801.",
    ],
    "egarch": [
        "Nelson, D. B. (1991). Conditional heteroskedasticity in asset returns: a new approach. "
        "Econometrica 59, 347-370.",
    ],
    "figarch": [
        "Baillie, R. T., Bollerslev, T. and Mikkelsen, H. O. (1996). Fractionally integrated "
        "generalized autoregressive conditional heteroskedasticity. Journal of Econometrics 74, "
        "3-30.",
    ],
    "fiegarch": [
        "Bollerslev, T. and Mikkelsen, H. O. (1996). Modeling and pricing long memory in stock "
        "market volatility. Journal of Econometrics 73, 151-184.",
    ],
    "skew-t": [
        "Hansen, B. E. (1994). Autoregressive conditional density estimation. International "
        "Economic Review 35, 705-730.",
    ],
    "cut": [
        "Smith, M. S., Yu, W., Nott, D. J. and Frazier, D. T. (2025). Cutting feedback in "
        "misspecified copula models. Journal of the American Statistical Association 120, "
        "1975-1989.",
    ],
    "nuts": [
        "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: adaptively setting path "
        "lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593-1623.",
    ],
    "split hmc": [
        "Shahbaba, B., Lan, S., Johnson, W. O. and Neal, R. M. (2014). Split Hamiltonian Monte "
        "Carlo. Statistics and Computing 24, 339-349.",
    ],
    "product space": [
        "Carlin, B. P. and Chib, S. (1995). Bayesian model choice via Markov chain Monte Carlo "
        "methods. Journal of the Royal Statistical Society, Series B 57, 473-484.",
    ],
    "delayed acceptance": [
        "Christen, J. A. and Fox, C. (2005). Markov chain Monte Carlo using an approximation. "
        "Journal of Computational and Graphical Statistics 14, 795-810.",
    ],
    "laplace": [
        "Tierney, L. and Kadane, J. B. (1986). Accurate approximations for posterior moments and "
        "marginal densities. Journal of the American Statistical Association 81, 82-86.",
    ],
    "logistic gaussian process": [
        "Lenk, P. J. (2003). Bayesian semiparametric density estimation and model verification "
        "using a logistic-Gaussian process. Journal of Computational and Graphical Statistics 12, "
        "548-565.",
    ],
    "exponential tilt": [
        "Efron, B. and Tibshirani, R. (1996). Using specially designed exponential families for "
        "density estimation. Annals of Statistics 24, 2431-2461.",
    ],
    "r-hat": [
        "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). "
        "Rank-normalization, folding, and localization: an improved R-hat for assessing "
        "convergence of MCMC. Bayesian Analysis 16, 667-718.",
    ],
    "pymc": [
        "Abril-Pla, O., Andreani, V., Carroll, C., Dong, L., Fonnesbeck, C. J., Kochurov, M., "
        "Kumar, R., Lao, J., Luhmann, C. C., Martin, O. A., Osthege, M., Vieira, R., Wiecki, T. "
        "and Zinkov, R. (2023). PyMC: a modern and comprehensive probabilistic programming "
        "framework in Python. PeerJ Computer Science 9, e1516.",
    ],
    "robust": [
        "Mendes, B. V. M., Melo, E. F. L. and Nelsen, R. B. (2007). Robust fits for copula "
        "models. Communications in Statistics 36, 997-1017.",
    ],
    "mbicv": [
        "Nagler, T., Bumann, C. and Czado, C. (2019). Model selection in sparse high-dimensional "
        "vine copula models with an application to portfolio risk. Journal of Multivariate "
        "Analysis 172, 180-192.",
    ],
    "vuong": [
        "Vuong, Q. H. (1989). Likelihood ratio tests for model selection and non-nested "
        "hypotheses. Econometrica 57, 307-333.",
    ],
}
