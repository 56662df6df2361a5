"""The matching optimiser: arrays in, arrays out."""
