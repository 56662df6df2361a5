"""Turns an uploaded file into a typed table.

`pipeline.ingest` is the way in. `formats` reads the file, with `layout` for delimited text and inside `isolation` for
the rest, as `maps` does too. `values` infers the columns' types, and `writer` stores them as Parquet.
"""
