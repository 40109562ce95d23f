"""Mohammadi Saem and Brinks (2024): the pseudo-convolution, and current status data."""
