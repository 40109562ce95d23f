"""From per-person terms to a maximum of the likelihood."""
