"""Patients' hazard beyond the population's."""
