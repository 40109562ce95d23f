"""The epidemiology, as SymPy expressions, and nothing else."""
