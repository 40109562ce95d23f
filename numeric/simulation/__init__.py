"""Random draws, replicates and clusters."""
