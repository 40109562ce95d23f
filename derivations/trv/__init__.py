"""Zamsheva, Kluttig, Wienke and Kuss (2024): tampered lifetimes."""
