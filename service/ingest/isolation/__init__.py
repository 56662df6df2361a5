"""Runs the readers that a damaged file could crash in a child process, and takes back their tables."""
