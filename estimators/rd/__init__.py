"""Regression discontinuity: the effect of a programme for those at its cutoff."""
