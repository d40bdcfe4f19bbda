"""Differentiable PyTensor expressions, for composing pair copulas in a model of your own."""

from bayesvine.backend.ops import hfunc1, hfunc2, pair_logpdf, vine_logpdf

__all__ = ["hfunc1", "hfunc2", "pair_logpdf", "vine_logpdf"]
