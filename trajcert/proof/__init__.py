"""Tubes around witness runs, and the search for a closed set of cells. Works in unit coordinates."""
