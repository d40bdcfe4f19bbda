"""Formulas traced into graphs, differentiated, and compiled to vector machine code. Private."""
