"""What every method says in the same way: its findings, its warnings and its summary."""
