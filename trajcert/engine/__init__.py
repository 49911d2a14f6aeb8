"""Runs the estimator, the certifier and the planner in turn, and words the verdict."""
