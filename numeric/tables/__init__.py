"""From a DataFrame to validated data."""
