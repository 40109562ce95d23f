"""Quadrature, optimisation, validated data, fits and simulation, all on compiled formulas."""
