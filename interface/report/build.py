"""`reproduce`: verify, rerun, and write the report."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from symidm.derivations.topics import chosen_topics
from symidm.derivations.verification import Verification, check_topic
from symidm.numeric.simulation.replicates import Workers
from symidm.numeric.simulation.sampling import require_count
from symidm.report import idm, partition, prevalence, risk_factors, trv
from symidm.report.blocks import Section, Settings
from symidm.report.page import render
from symidm.symbolic.errors import InputError
from symidm.symbolic.progress import Progress
from symidm.writing import whole_file

_MOST_RUNS = 100_000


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
    settings = Settings(full, runs, seed, jobs, scheduler, progress or (lambda title: None))
    here, path = Workers(jobs, None), Path(out) / "report.html"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {str(error.strerror).lower()}.") from None

    with whole_file(path) as stream:  # opened first, to fail before the work and not after
        verification = check_topic(topic, here, settings.progress("Claims"))
        sections = {name: _SECTIONS[name](settings) for name in topics}
        notes = tuple(note for section in sections.values() for note in section.notes)
        page = render("verification and reproduction", sections, verification, seed)
        stream.write(page.encode())
    return Report(path, verification, notes)
