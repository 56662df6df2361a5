"""The measurement model of §4.3: test scores as noisy measures of a few abilities."""
