"""The solver for optimal matching under balance constraints."""
