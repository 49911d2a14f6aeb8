"""Many jobs from one file, and one report on them all."""
