"""Finds where a table stands in delimited text: its delimiter, header, rows and footer."""
