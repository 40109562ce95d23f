"""What robust errors, and a table with several rows a person, add to a fit."""

import pandas as pd

import symidm

from timing import Gap, cost, race

PEOPLE = 100_000


def cohort():
    people = symidm.simulate_idm(2 * PEOPLE, seed=1).head(PEOPLE).reset_index(drop=True)
    return people.assign(id=people.index, centre=people.index % 500)


def fit(table, **options):
    return symidm.fit_idm(table, covariates="x", starts=1, **options).loglik


def beside_the_plain_fit(task, people, table, **options):
    gap = Gap(abs(fit(table, **options) - fit(people)), 1e-2)
    timed = race(lambda: fit(table, **options), lambda: fit(people), 5)
    return cost(task, "The plain fit", *timed, 2, gap)


def robust():
    people = cohort()
    task = f"Robust errors by 500 clusters, {PEOPLE:,} people"
    yield beside_the_plain_fit(task, people, people, cluster="centre")


def spells():
    people = cohort()
    entry, length = people["entry"], people["exit"] - people["entry"]
    edges = [entry, *(entry + length * k / 4 for k in (1, 2, 3)), people["exit"]]
    rows = pd.concat(
        people.assign(entry=edges[k], exit=edges[k + 1], dead=people["dead"] * (k == 3))
        for k in range(4)
    )
    yield beside_the_plain_fit(
        "The same people, in four spells each", people, rows, layout="spells"
    )
