"""Numerical simulation of a model."""
