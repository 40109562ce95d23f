"""`reproduce`: verify, rerun, and write the report."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

import jinja2

from symidm.derivations.topics import Verification, chosen_topics, verify
from symidm.numeric.presentation import Progress
from symidm.report import idm, partition, prevalence, risk_factors, trv, typeset
from symidm.report.blocks import Section, Settings
from symidm.symbolic.errors import InputError
from symidm.symbolic.latex import latex
from symidm.writing import whole_file


def _families(settings: Settings) -> Section:
    return Section("Hazard families", "The formulas that every fit compiles, against the textbook.")


_SECTIONS: dict[str, Callable[[Settings], Section]] = {
    "trv": trv.section,
    "idm": idm.section,
    "prevalence": prevalence.section,
    "risk-factors": risk_factors.section,
    "partition": partition.section,
    "families": _families,
}


@dataclass(frozen=True)
class Report:
    path: Path
    verification: Verification
    notes: tuple[str, ...]
    """Ways in which this run was smaller than a full one."""


def reproduce(
    topic: str | None = None,
    *,
    out: str | os.PathLike[str] = ".",
    full: bool = False,
    runs: int | None = None,
    seed: int = 1,
    jobs: int = 1,
    progress: Callable[[str], Progress] | None = None,
) -> Report:
    """Write `report.html` in the folder `out`, on one topic or on all.

    Simulation studies are cut short unless `full`; `runs` sets their length. `progress` is given
    the title of each long step, and returns that step's callback.
    """
    topics = chosen_topics(topic)
    if full and runs is not None:
        raise InputError("Ask for the full study or for a number of runs, not both.")
    settings = Settings(full, runs, seed, jobs, progress or (lambda title: None))
    path = Path(out) / "report.html"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {str(error.strerror).lower()}.") from None

    with whole_file(path) as stream:  # opened first, to fail before the work and not after
        verification = verify(topic, progress=settings.progress("Claims"))
        sections = {name: _SECTIONS[name](settings) for name in topics}
        notes = tuple(note for section in sections.values() for note in section.notes)
        stream.write(_render(sections, verification, notes, seed).encode())
    return Report(path, verification, notes)


def _render(
    sections: dict[str, Section], verification: Verification, notes: tuple[str, ...], seed: int
) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    typesetter = typeset.Typesetter()
    environment.filters.update(latex=latex, svg=typesetter.svg)
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.from_string((files("symidm.report") / "report.html").read_text("utf-8"))
    return template.render(
        glyphs=typesetter.definitions,
        sections=sections,
        outcomes=verification._outcomes,
        tally=verification.tally(),
        notes=notes,
        seed=seed,
        version=version("symidm"),
    )
