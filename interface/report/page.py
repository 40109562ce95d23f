"""Sections and verdicts as one HTML page, which needs no network."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from importlib.resources import files
from sys import maxsize
from typing import NamedTuple

import jinja2
import sympy as sp
from markupsafe import Markup

from symidm.derivations.equations import EQUATIONS, claims_of
from symidm.report.blocks import Section
from symidm.report.typeset import typeset
from symidm.symbolic.expressions.latex import latex
from symidm.symbolic.proofs.outcomes import Outcome
from symidm.verification import Verification


class Formulas(NamedTuple):
    """A claim's, as HTML."""

    sides: Markup
    steps: list[Markup]

    @staticmethod
    def of(outcome: Outcome) -> "Formulas":
        """Sides that are the same are shown once."""
        sides = [*dict.fromkeys([outcome.claim.derived, outcome.claim.stated])]
        steps = [_step(step.latex) for step in outcome.steps]
        return Formulas(_equation(sides, is_true=not outcome.counterexample), steps)


# One formula that cannot be typeset must not cost the report, whatever the error.
def _equation(sides: Sequence[sp.Expr], is_true: bool) -> Markup:
    try:
        derived, *stated = (" ".join(latex(side, longest=maxsize)) for side in sides)
        return typeset(derived, *["=" if is_true else r"\neq"] * len(stated), *stated)
    except Exception:
        return _as_text((" = " if is_true else " \N{NOT EQUAL TO} ").join(map(str, sides)))


def _step(sides: Sequence[str]) -> Markup:
    try:
        return typeset("=".join(sides)) if sides else Markup()
    except Exception:
        return _as_text(" = ".join(sides))


def _as_text(formula: str) -> Markup:
    return Markup('<div class="formula"><code class="unread">{}</code></div>').format(formula)


def render(
    title: str,
    sections: Mapping[str, Section],
    verification: Verification,
    formulas: Sequence[Formulas],
    seed: int | None,
) -> str:
    """`sections` are keyed by the topic of their claims."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    ids = [outcome.claim.id for outcome in verification._outcomes]
    equations = {
        topic: [(each, claims_of(each, ids)) for each in EQUATIONS.get(topic, ())]
        for topic, section in sections.items()
        if section.blocks  # a user's own claims come without the papers
    }
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.from_string((files("symidm.report") / "report.html").read_text("utf-8"))
    page = template.render(
        title=title,
        sections=sections,
        outcomes=verification._outcomes,
        formulas=dict(zip(ids, formulas, strict=True)),
        equations=equations,
        verdicts={outcome.claim.id: outcome.verdict for outcome in verification._outcomes},
        refuted=[each.claim.id for each in verification._outcomes if each.counterexample],
        slips=list(verification._slips()),
        tally=verification.tally(),
        notes=[note for section in sections.values() for note in section.notes],
        seed=seed,
        version=version("symidm"),
    )
    return page.encode(errors="backslashreplace").decode()  # Python's text may be no valid Unicode


def claims_page(verification: Verification) -> str:
    topics = dict.fromkeys(outcome.claim.topic for outcome in verification._outcomes)
    sections = {topic: Section("Claims" if topic == "own" else topic, "") for topic in topics}
    formulas = [*map(Formulas.of, verification._outcomes)]
    return render("verification", sections, verification, formulas, None)
