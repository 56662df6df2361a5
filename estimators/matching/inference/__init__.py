"""Randomization inference on matched pairs, and its sensitivity to hidden bias (section 5.1)."""
