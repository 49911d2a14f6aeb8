"""Evidence from a few runs of a signal: the return is bounded where it was measured, with no model."""
