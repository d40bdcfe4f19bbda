"""Probabilities of joint events, return periods and design events."""
