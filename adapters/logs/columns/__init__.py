"""The third step: which columns hold the time, the run, the states and a held level, and in what unit."""
