"""Formulas, their checker and their compiler. Imports nothing else of symidm."""
