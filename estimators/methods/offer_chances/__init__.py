"""The method `offer-chances`."""
