"""Markov chain Monte Carlo on a `JointModel`: the NUTS step, and the chains that run it."""
