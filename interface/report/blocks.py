"""What a report is made of. Text stays text: the template escapes all of it."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from symidm.numeric.results.presentation import format_cell
from symidm.symbolic.progress import Progress

_ENOUGH_RUNS = 100


@dataclass(frozen=True)
class Settings:
    full: bool
    runs: int | None
    seed: int
    jobs: int
    scheduler: str | None
    callbacks: Callable[[str], Progress] | None

    def progress(self, title: str) -> Progress | None:
        return self.callbacks(title) if self.callbacks else None

    @property
    def is_quick(self) -> bool:
        return not self.full and self.runs is None

    def runs_for(self, quick: int, full: int) -> int:
        return self.runs or (full if self.full else quick)


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Table:
    caption: str
    frame: pd.DataFrame
    folded: bool = False
    digits: int = 5

    @property
    def rows(self) -> list[list[str]]:
        rows = self.frame.itertuples(index=False)
        return [[format_cell(value, self.digits) for value in row] for row in rows]


class Picture:
    """It is drawn at once, by the process that made the figure."""

    def __init__(self, caption: str, figure: Figure) -> None:
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=130)
        self.caption, self.width = caption, round(figure.get_figwidth() * 96)
        self.source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


Block = Heading | Paragraph | Table | Picture


@dataclass(frozen=True)
class Section:
    title: str
    introduction: str
    blocks: list[Block] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """Ways in which this run is smaller than a full one."""


def with_error(values: pd.Series, errors: pd.Series, form: str) -> list[str]:
    return [f"{v:{form}} ± {e:{form}}" for v, e in zip(values, errors, strict=True)]


def coverage_percent(rows: pd.DataFrame) -> list[str]:
    """Few runs are counted: often all of them cover, and their spread then says nothing."""
    if rows["runs"].min() >= _ENOUGH_RUNS:
        return with_error(100 * rows["coverage"], 100 * rows["coverage_mcse"], ".1f")
    pairs = zip(rows["coverage"], rows["runs"], strict=True)
    return [f"{100 * share:.0f} ({share * runs:.0f} of {runs})" for share, runs in pairs]


def formatted(values: pd.Series, form: str) -> list[str]:
    return [format(value, form) for value in values]
