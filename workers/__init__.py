"""The Celery side: claim a job, run it, save it."""
