"""Work a stored certificate out again, without searching."""
