"""Simulated exports, as untidy as real ones, each with a study that goes from them to a finding."""
