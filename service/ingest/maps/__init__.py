"""Reads maps, inside the isolated reader: each format gives a `Layer`, which `layers` writes as a table.

GDAL is not used, because its drivers open the files and addresses that a map names.
"""
