"""A vine whose structure is sampled along with its families and parameters."""
