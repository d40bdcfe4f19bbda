"""Tools for Monte Carlo: streams of random numbers, even points, and importance sampling."""
