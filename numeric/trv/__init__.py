"""The tampered-lifetime model on data."""
