"""Inference from matched pairs, and its sensitivity to hidden bias."""
