"""A vine inside a user's own PyMC model: adding it, sampling it, and reading its trace."""
