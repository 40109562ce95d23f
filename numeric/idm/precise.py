"""The illness-death log-likelihood of a cohort, at any precision."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from symidm.numeric.idm.model import Model
from symidm.numeric.idm.onset_effects import onset_factors
from symidm.numeric.results.precise_loglik import effect_values, summed, with_effect
from symidm.numeric.tables.cohort import Cohort
from symidm.numeric.tables.table import Table
from symidm.symbolic.formulas import terms
from symidm.symbolic.precise.scope import Effort


def precise_loglik(
    model: Model,
    cohort: Cohort,
    covariates: Table | None,
    parameters: Mapping[str, sp.Expr],
    effort: Effort,
) -> Any:
    values, baselines = {**vars(cohort), **model.constants, **parameters}, []
    for regression, design in zip(model.regressions, model.designs, strict=True):
        family, prefix = regression.formulas.family, regression.formulas.prefix
        effects = [parameters[prefix + name] for name in design.names]
        factors = onset_factors(design, exact=True)
        apart = {index: factor for index, factor in enumerate(factors) if factor != 1}
        values |= effect_values(regression, design, covariates, effects, effort, apart)
        baseline = with_effect(terms.working_baseline(family, prefix), regression)
        baselines.append(baseline.with_onset({f"{prefix}#{i}": f for i, f in apart.items()}))
    term = terms.idm_term(baselines, model.clock, model.frailty is not None)
    return summed(term, values, cohort.counted, cohort.weight, effort)
