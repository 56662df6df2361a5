"""Outcomes on abilities under each assignment, and the effects, placebos and checks that follow (§5)."""
