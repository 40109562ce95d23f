"""The options that ask for a cohort fit's predictions, in `symidm fit` and `symidm predict`."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, TypeAlias

import click

import symidm
from symidm.cli import options
from symidm.cli.sections import Section
from symidm.symbolic.notes import Note

if TYPE_CHECKING:
    import pandas as pd

Tables: TypeAlias = dict[str, "pd.DataFrame"]
Ages: TypeAlias = tuple[float, ...] | None


def _combinations(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> Any:
    """A column for each covariate, and a row for each combination of their values."""
    values: dict[str, list[str]] = {}
    for text in texts:
        ((name, value),) = options.pairs([text], "COLUMN=VALUE").items()
        values.setdefault(name, []).append(value)
    return dict(zip(values, map(list, zip(*product(*values.values()), strict=True)), strict=True))


groups = Section.PREDICTIONS.of(
    click.option(
        "--at",
        multiple=True,
        callback=_combinations,
        metavar="COLUMN=VALUE",
        help="A covariate's value in predictions. Repeat a column for several groups.",
    ),
    click.option(
        "--standardised", is_flag=True, help="Average predictions over the other covariates."
    ),
    click.option(
        "--contrast",
        "contrasts",
        multiple=True,
        type=click.Choice(["difference", "ratio"]),
        help="Compare each further group with the first.",
    ),
)


@dataclass(frozen=True)
class Groups:
    at: Any
    standardised: bool
    contrasts: tuple[str, ...]
    level: float

    @staticmethod
    def take(settings: dict[str, Any], predicts: object, option: str) -> "Groups":
        """`predicts` is what the `option` that asks for predictions was given."""
        given = {flag: settings.pop(flag) for flag in ("at", "standardised", "contrasts")}
        if any(given.values()) and not (predicts or settings["plot"]):
            flag = next(filter(given.get, given)).removesuffix("s")
            raise click.UsageError(f"--{flag} is for predictions: add {option} or --plot.")
        for name, values in given["at"].items():
            for value in {value for value in values if re.fullmatch(r"-?\d+,\d+", value)}:
                message = Note(
                    "one_value",
                    "--at {name}={value} is one value.",
                    "For two groups, write --at {name}={flags}.",
                    name=name,
                    value=value,
                    flags=value.replace(",", f" --at {name}="),
                )
                warnings.warn(message, symidm.SymidmWarning, stacklevel=1)
        return Groups(given.pop("at") or None, **given, level=settings["level"])

    @property
    def to_plot(self) -> dict[str, Any]:
        return self._arguments(next(iter(self.contrasts), None))

    def _arguments(self, contrast: str | None) -> dict[str, Any]:
        shared = {"at": self.at, "level": self.level, "standardised": self.standardised}
        return shared | {"contrast": contrast}

    def _tables(self, predict: Callable[..., "pd.DataFrame"], *ages: Any, **more: Any) -> Tables:
        return {
            "_".join(filter(None, (predict.__name__, contrast))): predict(
                *ages, **more, **self._arguments(contrast)
            )
            for contrast in (None, *self.contrasts)
        }

    def of_trv(self, fit: "symidm.TrvFit", ages: Ages, start: float | None, onsets: Ages) -> Tables:
        if not ages:
            return {}
        if start is None and not onsets:
            return self._tables(fit.residual_life, ages)
        return self._tables(fit.survival, ages, start=start or 0.0, onset=onsets)

    def of_idm(
        self,
        fit: "symidm.IdmFit",
        ages: Ages,
        start: float | None,
        until: float | None,
        onset: float | None,
    ) -> Tables:
        if start is None:
            return {}
        tables = self._tables(fit.probabilities, ages, start=start, onset=onset) if ages else {}
        if onset is None:
            tables |= self._tables(fit.expectancies, start, until=until)
        return tables

    def of_excess(self, fit: "symidm.ExcessFit", times: Ages, start: float) -> Tables:
        return self._tables(fit.relative_survival, times, start=start) if times else {}


def ratios(fit: "symidm.Fit", level: float) -> Tables:
    """To print. JSON has them already."""
    from symidm.numeric.results.cohort_fit import CohortFit

    found = isinstance(fit, CohortFit) and len(table := fit.ratios(level=level))
    return {"ratios": table} if found else {}


def require_trv(ages: Ages, start: float | None, onsets: Ages) -> None:
    if not ages and (start is not None or onsets):
        raise click.UsageError("--start and --onset are for survival: add --ages.")


def require_idm(ages: Ages, start: float | None, until: float | None, onset: object) -> None:
    if start is None and (ages or until is not None or onset is not None):
        raise click.UsageError("--ages, --until and --onset are for predictions: add --start.")
    if onset is not None and (until is not None or not ages):
        raise click.UsageError(
            "--onset is for the states' probabilities: give --ages, not --until."
        )
