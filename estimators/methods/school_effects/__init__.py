"""The method `school-effects`."""
