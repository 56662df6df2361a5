"""The method `matched-pairs`."""
