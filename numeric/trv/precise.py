"""The tampered-lifetime log-likelihood of a cohort, at any precision."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from symidm.numeric.results.precise_loglik import effect_values, summed, with_effect
from symidm.numeric.tables.table import Table
from symidm.numeric.trv.likelihood import Sample
from symidm.numeric.trv.model import Model
from symidm.symbolic.errors import InputError
from symidm.symbolic.formulas import terms
from symidm.symbolic.models import trv
from symidm.symbolic.precise import balls
from symidm.symbolic.precise.scope import Effort


def precise_loglik(
    model: Model,
    sample: Sample,
    covariates: Table | None,
    parameters: Mapping[str, sp.Expr],
    effort: Effort,
) -> Any:
    if model.onsets > 1:
        raise InputError("With later onsets there is no log-likelihood to any precision.")
    cohort, first = sample.cohort, model.regressions[0]
    at = [parameters[parameter.name] for parameter in model.parameters]
    family, tampering = first.formulas.family, trv.tampering_named(model.tampering)
    labels = trv.baseline_labels(family)
    baseline = with_effect(terms.natural_baseline(family, labels), first)
    wide = cohort.onset_left < cohort.onset_right
    cases = [(~wide, terms.trv_term(baseline, tampering))]
    if wide.any():
        cases.append((wide, terms.trv_interval_term(baseline, tampering, sample.prior.weibull)))
    effects = [at[position] for position in first.effects]
    values = {
        **vars(cohort),
        "onset": cohort.onset_right,
        **effect_values(first, model.design, covariates, effects, effort),
    }
    sums = []
    for stratum, regression in enumerate(model.regressions):
        values |= {label: at[i] for label, i in zip(labels, regression.baseline, strict=True)}
        values[tampering.parameter] = at[model.gammas[stratum][0]]
        for people, term in cases:
            members = people & sample.members(stratum)
            sums.append(summed(term, values, members, cohort.weight, effort))
    return balls.add(sums)
