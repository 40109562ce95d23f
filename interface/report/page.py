"""Sections and verdicts as one HTML page, which needs no network."""

from collections.abc import Mapping
from importlib.metadata import version
from importlib.resources import files
from sys import maxsize

import jinja2
from markupsafe import Markup

from symidm.derivations.equations import EQUATIONS, claims_of
from symidm.derivations.verification import Verification
from symidm.report.blocks import Section
from symidm.report.typeset import typeset
from symidm.symbolic.expressions.latex import latex
from symidm.symbolic.proofs.outcomes import Outcome


def render(
    title: str,
    sections: Mapping[str, Section],
    verification: Verification,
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
    environment.globals.update(typeset=typeset, sides=_sides)
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.from_string((files("symidm.report") / "report.html").read_text("utf-8"))
    return template.render(
        title=title,
        sections=sections,
        outcomes=verification._outcomes,
        equations=equations,
        verdicts={outcome.claim.id: outcome.verdict for outcome in verification._outcomes},
        slips=list(verification._slips()),
        tally=verification.tally(),
        notes=[note for section in sections.values() for note in section.notes],
        seed=seed,
        version=version("symidm"),
    )


def _sides(outcome: Outcome) -> Markup:
    """Sides that are the same are shown once."""
    sides = dict.fromkeys([outcome.claim.derived, outcome.claim.stated])
    derived, *stated = (" ".join(latex(side, longest=maxsize)) for side in sides)
    return typeset(derived, *[r"\neq" if outcome.counterexample else "="] * len(stated), *stated)


def claims_page(verification: Verification) -> str:
    topics = dict.fromkeys(outcome.claim.topic for outcome in verification._outcomes)
    sections = {topic: Section("Claims" if topic == "own" else topic, "") for topic in topics}
    return render("verification", sections, verification, None)
