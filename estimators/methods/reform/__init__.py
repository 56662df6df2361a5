"""The method `reform`."""
