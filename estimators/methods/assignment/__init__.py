"""The method `assignment`."""
