"""Socioeconomic tiers of census tracts (Rokkanen, footnote 8)."""
