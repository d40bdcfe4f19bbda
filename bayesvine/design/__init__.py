"""How the rows were sampled: their weights, and which of them depend on each other."""
