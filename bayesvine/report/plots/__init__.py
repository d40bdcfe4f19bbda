"""Plots in matplotlib. Each returns the Axes, or the array of Axes, that it drew on."""
