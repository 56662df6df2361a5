"""The method `factors`."""
