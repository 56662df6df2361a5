"""What every method shares: the spec, the result, errors, column readers and least squares."""
