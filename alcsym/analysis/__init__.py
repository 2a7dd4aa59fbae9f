"""Exact results about a model: equilibria, Jacobians, discriminants, Descartes and Routh-Hurwitz."""
