"""One folder for each name in the registry."""
