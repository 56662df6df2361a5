"""Locations, borders and the distances between them."""
