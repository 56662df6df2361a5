"""Studies: saved chains of requests, to be run again on new files."""
