"""Plain implementations that share no code with symidm."""
