"""Prevalence from rates, and rates from prevalence."""
