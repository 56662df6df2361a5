"""The method `rd`."""
