"""The statistical decisions and estimators that methods share. Each has one home here."""
