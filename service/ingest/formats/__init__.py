"""Recognises a file's format, unpacks and decodes it, and reads each kind of table."""
