"""The method `geo-match`."""
