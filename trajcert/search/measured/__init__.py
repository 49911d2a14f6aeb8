"""Which witnesses, band and shells to try for measured evidence, and which runs to ask for."""
