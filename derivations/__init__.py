"""Each paper's claims, in its order, and the reproduction of its tables."""
