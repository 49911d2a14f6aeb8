"""Noise, equilibrium and local Jacobian bounds from logged runs."""
