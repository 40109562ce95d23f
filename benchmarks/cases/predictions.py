"""Predictions for a thousand people at once, beside one call for each of them."""

import numpy as np
import pandas as pd

import symidm

from timing import Gap, cost, faster, race

PEOPLE, SINGLY = 1000, 20


def cohort():
    people = symidm.load("mgus2")
    return people.assign(x=np.random.default_rng(0).normal(size=len(people)))


def _beside_single_calls(task, predict):
    people = cohort()[:PEOPLE]

    def singly():
        return pd.concat(predict(people[row : row + 1]) for row in range(SINGLY))

    together, apart = predict(people)["estimate"], singly()["estimate"]
    gap = Gap(np.abs(together[: len(apart)].to_numpy() - apart).max(), 1e-9, "in an estimate")
    share, seconds = race(lambda: predict(people), singly, 7)
    task = f"{task} of {PEOPLE:,} people"
    return faster(task, "A call for each", share * SINGLY / PEOPLE, seconds, gap, 20)


def illness_death():
    fit = symidm.fit_idm(cohort(), covariates="sex + x")
    yield _beside_single_calls("Years well and ill", lambda at: fit.expectancies(70, at=at))
    yield _beside_single_calls("States", lambda at: fit.probabilities([75, 80], start=70, at=at))


def tampered_lifetimes():
    fit = symidm.fit_trv(cohort(), baseline="weibull", covariates="sex + x")
    yield _beside_single_calls("Residual life", lambda at: fit.residual_life(70, at=at))


def excess_hazard():
    patients = cohort().drop(columns="onset").assign(population_hazard=0.03)
    fit = symidm.fit_excess(patients, baseline="spline", knots=3, covariates="sex + x")
    yield _beside_single_calls("Relative survival", lambda at: fit.relative_survival(5, at=at))


def standardised():
    people = cohort()
    fit = symidm.fit_idm(people, covariates="sex + x")

    def ours():
        return fit.expectancies(70, at={"sex": ["F", "M"]}, standardised=True, contrast="ratio")

    def each():
        return [fit.expectancies(70, at=people.assign(sex=sex)) for sex in "FM"]

    women, men = (table["estimate"].to_numpy().reshape(-1, 6).mean(axis=0) for table in each())
    gap = Gap(np.abs(ours()["estimate"] - men / women).max(), 1e-9, "in a ratio")
    task = f"Standardised ratios over {len(people):,} people"
    yield cost(task, "Their own predictions", *race(ours, each, 5), 1.5, gap)
