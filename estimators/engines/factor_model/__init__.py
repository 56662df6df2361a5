"""The measurement model: abilities from noisy measures, by maximum likelihood."""
