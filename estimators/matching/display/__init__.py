"""The tables, figures and summary of a border match."""
