"""The illness-death model on cohorts."""
