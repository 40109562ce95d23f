"""`reproduce`: verify, rerun, and write the report."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from symidm.derivations.topics import chosen_topics, claims_on
from symidm.derivations.verification import Verification
from symidm.numeric.simulation.replicates import Workers
from symidm.numeric.simulation.sampling import require_count
from symidm.report import idm, partition, prevalence, risk_factors, trv
from symidm.report.blocks import Section, Settings
from symidm.report.page import Formulas, render
from symidm.symbolic.errors import InputError
from symidm.symbolic.progress import Progress, working
from symidm.symbolic.proofs.checker import find
from symidm.symbolic.proofs.outcomes import Finding, Outcome
from symidm.writing import whole_file

_MOST_RUNS = 100_000
_claims_on = cache(claims_on)


def _families(settings: Settings) -> Section:
    return Section(
        "Baselines and primitives",
        "The formulas that every fit compiles, against their definitions.",
    )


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
    scheduler: str | None = None,
    progress: Callable[[str], Progress] | None = None,
) -> Report:
    """Write `report.html` in the folder `out`, on one topic or on all.

    Simulation studies are cut short unless `full`; `runs` sets their length. `progress` is given
    the title of each long step, and returns that step's callback. The studies run in `jobs`
    processes, or on the Dask cluster at `scheduler`.
    """
    topics = chosen_topics(topic)
    if full and runs is not None:
        raise InputError("Ask for the full study or for a number of runs, not both.")
    if runs is not None:
        require_count(runs, "The number of runs", least=2, most=_MOST_RUNS)
    settings = Settings(full, runs, seed, jobs, scheduler, progress)
    here, path = Workers(jobs, None), Path(out) / "report.html"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {str(error.strerror).lower()}.") from None

    # The file is opened first, to fail before the work and not after.
    with whole_file(path) as stream, working("Report", progress=False if progress else None):
        # Short studies gain nothing from processes of their own, so share those of the claims.
        beside = topics if settings.is_quick and not (scheduler or progress) else []
        tasks: list[Callable[[], Any]] = [
            *(partial(_section, name, replace(settings, jobs=1)) for name in beside),
            *(partial(_checked, name, n) for name in topics for n in range(len(_claims_on(name)))),
        ]
        title = "Sections and claims" if beside else "Claims"
        done = here.each(partial(_call, tasks), len(tasks), settings.progress("Claims"), title)
        made = done[: len(beside)] or [_section(name, settings) for name in topics]
        findings, formulas = zip(*done[len(beside) :], strict=True)
        claims = (claim for name in topics for claim in _claims_on(name))
        verification = Verification(tuple(map(Outcome.of, claims, findings)))
        sections = dict(zip(topics, made, strict=True))
        page = render("verification and reproduction", sections, verification, formulas, seed)
        stream.write(page.encode())
    return Report(path, verification, tuple(note for section in made for note in section.notes))


def _call(tasks: Sequence[Callable[[], Any]], number: int) -> Any:
    return tasks[number]()


def _section(topic: str, settings: Settings) -> Section:
    with working(f"Section {topic}"):
        return _SECTIONS[topic](settings)


def _checked(topic: str, number: int) -> tuple[Finding, Formulas]:
    """Each process builds the claims for itself, as not all come back equal from a pickle."""
    finding = find(claim := _claims_on(topic)[number])
    return finding, Formulas.of(Outcome.of(claim, finding))
