"""Latent abilities, the effects that they identify away from a cutoff, and admissions reforms (Rokkanen 2015)."""
