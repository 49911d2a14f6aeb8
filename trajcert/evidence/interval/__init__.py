"""Enclosures of a system's equations and of their Jacobian over boxes."""
