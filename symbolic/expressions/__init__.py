"""Our vocabulary on top of SymPy."""
