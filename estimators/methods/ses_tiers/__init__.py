"""The method `ses-tiers`."""
