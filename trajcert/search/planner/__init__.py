"""Which runs to ask for next."""
