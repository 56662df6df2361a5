"""A centralized assignment: its rules and tables, deferred acceptance, cutoffs and reforms."""
