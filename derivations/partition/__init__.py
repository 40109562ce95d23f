"""Akushevich et al. (2017): the partition of trends in prevalence and mortality."""
