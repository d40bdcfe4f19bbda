"""The ways of fitting a model: the joint posterior, its approximations, and point estimates."""
