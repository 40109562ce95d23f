"""The partition of trends in prevalence and mortality."""
