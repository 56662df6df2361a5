"""The larger computations that several methods run."""
