"""Vines on one series and its own lags, which make the series a Markov process."""
