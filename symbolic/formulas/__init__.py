"""The named formulas, and their export as source."""
