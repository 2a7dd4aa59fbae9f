"""Exact analysis of a model: equilibria, stability, R0 and the geometry of the flow."""
