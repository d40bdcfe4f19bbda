"""A vine of known structure, whose edges choose their families."""
