"""The Monte Carlo study of every method: `make validate`."""
