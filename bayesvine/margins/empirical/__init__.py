"""Margins that assume no distribution: ranks, with their ties and their tails."""
