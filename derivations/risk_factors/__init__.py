"""Hoyer, Kaufmann and Brinks (2019): risk factors in the prevalence PDE."""
