"""Sections and verdicts as one HTML page, which needs no network."""

from collections.abc import Mapping
from importlib.metadata import version
from importlib.resources import files
from itertools import chain

import jinja2

from symidm.derivations.equations import EQUATIONS, claims_of
from symidm.derivations.verification import Verification
from symidm.numeric.simulation.replicates import Workers
from symidm.report.blocks import Section
from symidm.report.typeset import typeset
from symidm.symbolic.expressions.latex import latex


def render(
    title: str,
    sections: Mapping[str, Section],
    verification: Verification,
    seed: int | None,
    workers: Workers,
) -> str:
    """`sections` are keyed by the topic of their claims."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    claims = [outcome.claim for outcome in verification._outcomes]
    sides = {side: latex(side) for claim in claims for side in (claim.derived, claim.stated)}
    steps = (step.latex for outcome in verification._outcomes for step in outcome.steps)
    drawn, glyphs = typeset(["=", r"\neq", *chain(*sides.values(), *steps)], workers)
    ids = [claim.id for claim in claims]
    equations = {
        topic: [(each, claims_of(each, ids)) for each in EQUATIONS.get(topic, ())]
        for topic, section in sections.items()
        if section.blocks  # a user's own claims come without the papers
    }
    environment.filters.update(latex=sides.get, svg=drawn.get)
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.from_string((files("symidm.report") / "report.html").read_text("utf-8"))
    return template.render(
        title=title,
        glyphs=glyphs,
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


def claims_page(verification: Verification) -> str:
    topics = dict.fromkeys(outcome.claim.topic for outcome in verification._outcomes)
    sections = {topic: Section("Claims" if topic == "own" else topic, "") for topic in topics}
    return render("verification", sections, verification, None, Workers(1, None))
