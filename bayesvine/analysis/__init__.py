"""Functions of a posterior: summaries, dependence measures and prediction."""
