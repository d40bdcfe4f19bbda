"""The PyMC model over a vine, its sampler, and the posterior."""
