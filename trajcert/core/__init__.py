"""What every other folder speaks of: problems, norms, runs, equations, settings and certificates."""
