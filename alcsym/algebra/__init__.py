"""Exact polynomial algebra on python-flint. Nothing here knows what a model is."""
