"""`symidm predict` and `symidm compare`: the commands on saved fits."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import symidm
from symidm.cli import files, options, predictions
from symidm.cli.output import print_json, print_table, print_tables, write_csv
from symidm.cli.predictions import Groups, Tables
from symidm.cli.sections import Section, Sectioned

if TYPE_CHECKING:
    import pandas as pd

_OF_COHORTS = "at", "at_file", "standardised", "contrasts", "id_column"
_TAKEN = {
    "trv": ("ages", "start", "onsets", *_OF_COHORTS),
    "idm": ("ages", "start", "until", "onsets", *_OF_COHORTS),
    "excess": ("times", "start", *_OF_COHORTS),
    "prevalence": ("ages", "years"),
}


@click.command(cls=Sectioned)
@click.argument("file", type=files.INPUT)
@Section.PREDICTIONS.of(
    click.option("--ages", type=options.Numbers(), help="The ages to predict at, as in 60,70."),
    click.option(
        "--times",
        type=options.Numbers(),
        help="For an excess hazard: the times at which to give relative survival.",
    ),
    click.option(
        "--start",
        type=float,
        help="Predict from this age or time on. An illness-death fit needs it, and predicts for "
        "someone who is well then.",
    ),
    click.option(
        "--until",
        type=float,
        help="For an illness-death fit: the age up to which the risk and the years are counted. "
        "It may be inf.",
    ),
    click.option(
        "--onset", "onsets", type=options.Numbers(), help="Predict for someone ill since this age."
    ),
    click.option(
        "--year",
        "--years",
        "years",
        type=options.Numbers(),
        help="For a fit of surveys: the years in which to give the prevalence.",
    ),
    click.option(
        "--at-file",
        type=files.INPUT,
        metavar="DATA",
        help="Predict for each row of a table of covariates.",
    ),
    click.option(
        "--id",
        "id_column",
        metavar="COLUMN",
        help="The column of that table that names the people.",
    ),
)
@predictions.groups
@click.option("--check-fit", is_flag=True, hidden=True)  # to say why it cannot be had
@options.every_table
def predict(file: str, out: Path | None, as_json: bool, check_fit: bool, **asked: Any) -> None:
    """Predict from a saved fit. Without ages, show the fit.

    FILE is what `symidm fit` wrote with --save.
    """
    fit = symidm.load_fit(file)
    _require_taken(fit._kind, asked)
    if check_fit:
        fit._require_data("The check of fit")
    for warning in fit.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if isinstance(fit, symidm.PrevalenceFit):
        tables = _projected(fit, asked)
    else:
        tables = _of_cohort(fit, asked, out)
    if out:
        _require_predictions(tables)
        write_csv(_as_one(tables), out)
    if as_json:
        print_json({**fit.to_dict(asked["level"]), **tables})
    elif not tables:
        click.echo(replace(fit, warnings=()).summary(asked["level"]))
        print_tables(predictions.ratios(fit, asked["level"]))
    elif not out:
        click.echo(fit.description)
        print_tables(tables)


def _require_taken(kind: str, asked: dict[str, Any]) -> None:
    flags = {each.name: each.opts[0] for each in predict.params}
    for name in {name for names in _TAKEN.values() for name in names} - set(_TAKEN[kind]):
        if asked[name] not in (None, (), {}) and asked[name] is not False:
            taken = ", ".join(flags[each] for each in _TAKEN[kind])
            raise click.UsageError(
                f"{flags[name]} is not for this {kind} fit, which takes {taken}."
            )


def _require_predictions(tables: Tables) -> None:
    if not tables:
        raise click.UsageError("--out is for predictions: say at which ages.")


def _of_cohort(
    fit: "symidm.TrvFit | symidm.IdmFit | symidm.ExcessFit", asked: Any, out: Path | None
) -> Tables:
    ages, start, onsets = asked["ages"], asked["start"], asked["onsets"]
    if asked["standardised"]:
        fit._require_data("Standardising")
    if isinstance(fit, symidm.IdmFit):
        if onsets and onsets[1:]:
            raise click.UsageError("--onset is one age.")
        onset = onsets[0] if onsets else None
        predictions.require_idm(ages, start, asked["until"], onset)
        groups, names = _groups(fit, asked, start is not None, "--start")
        tables = groups.of_idm(fit, ages, start, asked["until"], onset)
    elif isinstance(fit, symidm.TrvFit):
        predictions.require_trv(ages, start, onsets)
        groups, names = _groups(fit, asked, ages, "--ages")
        tables = groups.of_trv(fit, ages, start, onsets)
    else:
        groups, names = _groups(fit, asked, asked["times"], "--times")
        tables = groups.of_excess(fit, asked["times"], start or 0.0)
    if out:
        _require_predictions(tables)
    if names is not None:
        _name_people(tables, names)
    if asked["plot"]:  # last, so that a refusal leaves no file
        symidm.plot(fit, asked["plot"], **groups.to_plot)
    return tables


def _name_people(tables: Tables, names: "pd.Series") -> None:
    """A contrast follows its own table, and has that one's rows but for the first group's."""
    for table in tables.values():
        if "contrast" not in table:
            repeated = names.array.repeat(len(table) // len(names))
        if names.name in table:
            raise click.UsageError(f"The result has a column {names.name!r}. Rename yours.")
        table.insert(0, names.name, repeated[-len(table) :])


def _groups(
    fit: Any, asked: Any, predicts: object, option: str
) -> tuple[Groups, "pd.Series | None"]:
    """With the names of the people in a file of covariates."""
    from symidm.numeric.tables.table import Table

    groups = Groups.take(asked, predicts, option)
    source, name = asked["at_file"], asked["id_column"]
    if source is None:
        if name:
            raise click.UsageError("--id is a column of the table in --at-file.")
        return groups, None
    if not (predicts or asked["plot"]):
        raise click.UsageError(f"--at-file is for predictions: add {option}.")
    table = Table(options.read(source, fit._factors), asked["columns"])
    people = table.frame.assign(**{ours: table.column(ours) for ours in table.columns})
    for column, values in (groups.at or {}).items():
        if len(set(values)) > 1:
            raise click.UsageError("With --at-file, --at gives everyone one value of a covariate.")
        people[column] = values[0]
    names = table.column(name) if name else None
    if names is not None and names.hasnans and names.dtype.kind == "f":  # or 7 would be 7.0
        names = names.convert_dtypes()
    return replace(groups, at=people), names


def _projected(fit: "symidm.PrevalenceFit", asked: Any) -> Tables:
    if not (asked["ages"] or asked["years"] or asked["plot"]):
        return {}
    sources: dict[str, Any] = fit.models or {"": fit}
    found = {
        label: symidm.project(source, asked["ages"], years=asked["years"], level=asked["level"])
        for label, source in sources.items()
    }
    whole = symidm.Projection._joined(fit._strata, found) if fit._strata else found[""]
    if asked["plot"]:
        symidm.plot(whole, asked["plot"])
    return {"prevalence": whole.table}


def _as_one(tables: Tables) -> "pd.DataFrame":
    """One below the other, with their names in a first column."""
    from symidm.numeric.results.table_result import stacked

    if len(tables) == 1:
        return next(iter(tables.values()))
    whole = stacked(
        "table", {k: v.rename(columns={"state": "quantity"}) for k, v in tables.items()}
    )
    last = ["quantity", "estimate", "se", "lower", "upper"]
    return whole[[*(name for name in whole if name not in last), *filter(whole.__contains__, last)]]


@click.command(cls=files.Checked)
@click.argument("files", cls=files.SeveralInputs, type=files.INPUT, nargs=-1, required=True)
@options.as_json
def compare(files: tuple[str, ...], as_json: bool) -> None:
    """The log-likelihood, AIC and BIC of saved fits of one cohort."""
    if len(set(files)) < max(len(files), 2):
        raise click.UsageError("Give two or more saved fits, each once.")
    table = symidm.compare(**{file: symidm.load_fit(file) for file in files}).reset_index()
    if as_json:
        print_json({"rows": table})
    else:
        print_table("Comparison", table, digits=8)
