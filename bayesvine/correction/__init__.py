"""The correction for model error.

No family fits real data exactly, and the bias stays while a credible interval shrinks. So each
posterior draw's distribution of a row is multiplied by exp(g), where g is a smooth random function
that the sample informs. This is a logistic Gaussian process centred on the model (Lenk, 2003).

The sample is compared with rows that are simulated from the posterior predictive distribution.
Those rows, followed by the sample's, are the *carrier* of an exponential family (Efron and
Tibshirani, 1996). exp(g) is the *tilt*, and it gives each row its weight.

| Module | Job |
|---|---|
| `residuals` | the scale on which the sample and simulated rows are compared |
| `reference` | the sample and the model's simulated rows, once for each fit |
| `summaries` | the few functions of a row that g depends on, and their ranks |
| `basis` | the cosines of those ranks from which g is built, and their prior |
| `tilt` | the posterior of g's coefficients |
| `reweighting` | the weights that g gives to simulated rows under one draw |
| `first_order` | the effect of g on a smooth statistic, without weights for each draw |
| `allowance` | what an analysis holds: a correction or none, and the words that say which |
| `scope` | which summaries each kind of question is corrected on |
"""
