"""Vines on one series and its own lags."""
