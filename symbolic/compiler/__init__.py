"""From an expression to a NumPy kernel. `kernels` lists the stages."""
