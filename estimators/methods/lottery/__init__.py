"""The method `lottery`."""
