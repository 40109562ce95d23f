"""From a covariate formula to a design matrix."""
