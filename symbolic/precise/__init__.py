"""From an expression to digits."""
