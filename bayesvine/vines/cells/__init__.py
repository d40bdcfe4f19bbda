"""Rows with cells whose normal scores are known only to lie in an interval."""
