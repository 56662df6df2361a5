"""Everything between a user and a job: the HTTP API, ingest, the store and reports."""
