"""`reproduce`: verify, rerun, and write the report."""

import gc
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

from symidm.derivations.topics import MODULES, chosen_topics
from symidm.numeric.simulation.replicates import Workers
from symidm.numeric.simulation.sampling import require_count
from symidm.report import idm, partition, prevalence, risk_factors, trv
from symidm.report.blocks import Section, Settings
from symidm.report.page import Formulas, render
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.progress import Progress, tracked, working
from symidm.symbolic.proofs.checker import check
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.outcomes import Outcome
from symidm.verification import Verification
from symidm.writing import require_writable, whole_file

_MOST_RUNS = 100_000


def _families(settings: Settings) -> Section:
    return Section(
        "Baselines and primitives",
        "A baseline is a family of hazards, such as Gompertz's. A primitive is a function that "
        "stays accurate where its textbook form loses its digits. Every fit is compiled from these "
        "formulas, which are set against their definitions here.",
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
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"`out` needs the name of a folder, not {shown(out)}.")
    here, path = Workers(jobs, None), Path(out) / "report.html"
    require_writable(path, making_folders=True)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {out}: {str(error.strerror).lower()}.") from None

    # The file is opened first, to fail before the work and not after.
    with whole_file(path) as stream, working("Report", progress=False if progress else None):
        # Short studies gain nothing from processes of their own, so share those of the claims.
        beside = topics if settings.is_quick and not (scheduler or progress) else []
        tasks = [partial(_section, name, replace(settings, jobs=1)) for name in beside]
        batches = _batches(topics, singly=progress is not None)
        title = "Sections and claims" if beside else "Claims"
        # The later topics take longest, so they go first.
        work = partial(_call, [*tasks, *batches[::-1]])
        done = here.each(work, len(tasks) + len(batches), settings.progress("Claims"), title)
        made = done[: len(beside)] or [_section(name, settings) for name in topics]
        outcomes, formulas = zip(*chain(*done[len(beside) :][::-1]), strict=True)
        verification = Verification(outcomes)
        sections = dict(zip(topics, made, strict=True))
        page = render("verification and reproduction", sections, verification, formulas, seed)
        stream.write(page.encode())
    return Report(path, verification, tuple(note for section in made for note in section.notes))


def _call(tasks: Sequence[Callable[[], Any]], number: int) -> Any:
    usual = gc.get_threshold()
    gc.set_threshold(100_000)  # sweeps through SymPy's many small objects took a tenth of the time
    try:
        return tasks[number]()
    finally:
        gc.set_threshold(*usual)


def _section(topic: str, settings: Settings) -> Section:
    with working(f"Section {topic}"):
        return _SECTIONS[topic](settings)


def _batches(topics: Sequence[str], singly: bool) -> list[Callable[[], Any]]:
    """Claims are slow to build, so one process takes all of a module's, unless each is counted."""
    modules = [module.__name__ for name in topics for module in MODULES[name]]
    if not singly:
        return [partial(_checked, module, slice(None)) for module in modules]
    places = ((module, at) for module in modules for at in range(len(_claims_in(module))))
    return [partial(_checked, module, slice(at, at + 1)) for module, at in places]


@cache
def _claims_in(module: str) -> list[Claim]:
    return list(import_module(module).claims())


def _checked(module: str, part: slice) -> list[tuple[Outcome, Formulas]]:
    """The process builds the claims for itself, as not all come out of a pickle as they went in."""
    outcomes = map(check, tracked(_claims_in(module)[part], "Claims"))
    return [(outcome, Formulas.of(outcome)) for outcome in outcomes]
