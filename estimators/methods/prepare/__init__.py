"""The method `prepare`."""
