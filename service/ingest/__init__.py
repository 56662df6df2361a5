"""Uploaded bytes to a typed table."""
