"""The effects of reassigning offers (§6)."""
