"""Margins: from a column's values to normal scores, and from scores back to values."""
