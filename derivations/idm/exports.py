"""The formula idm.loglik, as it is evaluated and exported, against the model's definition."""

from collections.abc import Iterator

import sympy as sp

from symidm.derivations.idm.claims import ANY, EXAMPLES, H01, H02, H12, h01, h02, h12
from symidm.derivations.named import named, symbols_of
from symidm.symbolic.formulas import terms
from symidm.symbolic.models.families import EXPONENTIAL
from symidm.symbolic.proofs.claims import Claim

v = sp.Symbol("v", positive=True)


def _any_hazards(clock: str) -> Iterator[Claim]:
    baselines = [terms.Baseline(life, ()) for life in (ANY.onset, ANY.death_well, ANY.death_ill)]
    term = terms.idm_term(baselines, clock)
    entry, exit, dead, left, right = (argument.symbol for argument in term.arguments)

    def well(age: sp.Expr) -> sp.Expr:
        return sp.exp(-H01(age) - H02(age))

    def ill(onset: sp.Expr, age: sp.Expr, dies: sp.Expr) -> sp.Expr:
        time, before = (age, H12(onset)) if clock == "age" else (age - onset, 0)
        return well(onset) * h01(onset) * sp.exp(before - H12(time)) * h12(time) ** dies

    def somewhere(last: sp.Expr, age: sp.Expr, dies: sp.Expr) -> sp.Expr:
        return sp.Integral(ill(v, age, dies), (v, left, last))

    from_entry = [entry > 0, entry < left]
    for name, words, order, stated in (
        (
            "interval",
            "an onset between two visits",
            [*from_entry, left < right, right < exit],
            somewhere(right, exit, dead) / well(entry),
        ),
        (
            "exact",
            "an exact onset",
            [*from_entry, sp.Eq(right, left), left < exit],
            ill(left, exit, dead) / well(entry),
        ),
        (
            "never-ill",
            "an onset that may have been missed",
            [*from_entry, left < exit, exit < right],
            (well(exit) * h02(exit) ** dead + somewhere(exit, exit, dead)) / well(entry),
        ),
        (
            "entered-ill",
            "an entry after the onset",
            [left > 0, left < right, right < entry, entry < exit],
            somewhere(right, exit, dead) / somewhere(right, entry, sp.S.Zero),
        ),
        (
            "from-birth",
            "someone followed from birth",
            [sp.Eq(entry, 0), sp.Eq(left, 0), right > 0, right < exit],
            somewhere(right, exit, dead),
        ),
    ):
        yield Claim(
            id=f"formula.idm.loglik.{clock}.{name}",
            topic="idm",
            source="the likelihood",
            statement=f"On the {clock} clock and for any hazards, the formula idm.loglik has the "
            f"term of {words}.",
            derived=sp.exp(term.expression),
            stated=stated,
            given=order,
            examples=EXAMPLES,
        )


def claims() -> Iterator[Claim]:
    yield from _any_hazards("age")
    yield from _any_hazards("duration")
    entry, exit, dead, left, right, *logs = symbols_of("idm.loglik", baseline=EXPONENTIAL)
    q01, q02, q12 = (sp.exp(-each) for each in logs)
    yield Claim(
        id="formula.idm.loglik.intercepts",
        topic="idm",
        source="the model",
        statement="In the parameters that a fit reports, a constant rate is exp(-Intercept).",
        derived=named("idm.loglik", baseline=EXPONENTIAL),
        stated=-(q01 + q02) * (left - entry)
        + sp.log(q01)
        - q12 * (exit - left)
        + dead * sp.log(q12),
        given=[entry > 0, entry < left, sp.Eq(right, left), left < exit],
    )
