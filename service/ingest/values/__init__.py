"""Infers each column's type from its cells, converts them, and says what was inferred."""
