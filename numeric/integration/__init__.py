"""Quadrature rules, and the combinator that applies them to a term."""
