"""`symidm fit`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

import symidm
from symidm.cli import data_options, files, model_options, options, predictions
from symidm.cli.output import naming, print_json, print_table, print_tables
from symidm.cli.predictions import Ages
from symidm.cli.sections import Section, Sectioned, examples

if TYPE_CHECKING:
    import pandas as pd

_RIVALS_SHOWN = 3

_check_fit = click.option(
    "--check-fit", is_flag=True, help="Compare the model with what was observed."
)
_every_fit = options.together(
    Section.SEARCH.of(
        options.assignments(
            "--fix",
            "fixed",
            kind=options.exact,
            metavar="NAME=NUMBER",
            help="Hold a parameter at this value.",
        )
    ),
    options.reading,
    Section.ERRORS.of(
        click.option(
            "--limits",
            type=click.Choice(["wald", "profile"]),
            default="wald",
            show_default=True,
            help="Take the parameters' limits from their standard errors (wald), or from the "
            "likelihood itself (profile), which is slower and more accurate.",
        ),
        options.level,
    ),
    Section.OUTPUT.of(
        click.option(
            "--digits", type=int, help="Give the log-likelihood to this many correct digits."
        ),
        options.plot,
        click.option(
            "--save", type=files.OUTPUT, help="Write the fit, without data, for `symidm predict`."
        ),
        click.option(
            "--no-defaults",
            is_flag=True,
            help="Leave the data's medians and extreme ages out of that file.",
        ),
        options.as_json,
    ),
)
_every_cohort_fit: Callable[[Any], Any] = options.together(
    model_options.search, data_options.cohort, data_options.errors, predictions.groups, _every_fit
)


@dataclass(frozen=True)
class _Output:
    """The options that say how to show a fit."""

    limits: Literal["wald", "profile"]
    level: float
    digits: int | None
    plot: Path | None
    save: Path | None
    no_defaults: bool
    as_json: bool

    def __post_init__(self) -> None:
        if self.no_defaults and not self.save:
            raise click.UsageError("--no-defaults is for a saved fit: add --save FILE.")

    @staticmethod
    def take(settings: dict[str, Any]) -> "_Output":
        return _Output(*(settings.pop(field.name) for field in fields(_Output)))

    @contextmanager
    def fitting(self, *sources: str | None) -> Iterator[None]:
        """A failed fit leaves JSON that says so, and no estimates."""
        try:
            with naming(*sources):
                yield
        except symidm.FitError as error:
            if self.as_json:
                blanks = dict.fromkeys(("n", "loglik", "aic", "bic"))
                print_json(
                    {**blanks, "converged": False, "warnings": [str(error)], "parameters": {}}
                )
            raise

    def keep(self, result: "symidm.Fit") -> None:
        """Before any prediction, so that a slip in asking for one does not lose a long fit."""
        if self.save:
            result._limit_profiled(self.level)
            result.save(self.save, defaults=not self.no_defaults)

    def show(
        self,
        result: "symidm.Fit",
        tables: Mapping[str, "pd.DataFrame"],
        groups: predictions.Groups | None = None,
    ) -> None:
        from symidm.numeric.results.cohort_fit import CohortFit
        from symidm.symbolic.precise.enclosure import note_on_digits

        loglik = None if self.digits is None else result.precise_loglik(self.digits)
        precise = {} if loglik is None else {"loglik": loglik, "certified": loglik.certified}
        if self.plot:
            symidm.plot(result, self.plot, **groups.to_plot if groups else {"level": self.level})
        if self.as_json:
            print_json({**result.to_dict(self.level, self.limits), **precise, **tables})
            return
        click.echo(replace(result, warnings=()).summary(self.level, self.limits))  # shown already
        if loglik is not None:
            click.echo(
                f"Log-likelihood to {self.digits} digits: {loglik}{note_on_digits([loglik])}"
            )
        if isinstance(result, CohortFit) and len(result.rivals):
            rivals = result.rivals.head(_RIVALS_SHOWN).T.rename(columns=str)
            print_table("Rivals", rivals.reset_index(names="maximum"))
        print_tables({**predictions.ratios(result, self.level), **tables})


@click.group()
def fit() -> None:
    """Fit a model to your data. DATA is a file, or a bundled data set such as mgus2."""


@fit.command(
    cls=Sectioned, epilog=examples("fit trv mgus2 --covariates sex --ages 60,70 --at sex=F")
)
@click.argument("data", type=files.INPUT)
@model_options.trv
@Section.MODEL.of(options.seed)
@Section.PREDICTIONS.of(
    click.option(
        "--ages",
        type=options.Numbers(),
        help="Give the years left to live at these ages, as in 60,70.",
    ),
    click.option(
        "--start", type=float, help="Give survival to --ages instead, of those alive at this age."
    ),
    click.option(
        "--onset",
        "onsets",
        type=options.Numbers(),
        help="Give survival to --ages after an onset at this age.",
    ),
    _check_fit,
)
@_every_cohort_fit
def trv(
    data: str, ages: Ages, start: float | None, onsets: Ages, check_fit: bool, **settings: Any
) -> None:
    """Tampered lifetimes. After an onset, ageing runs gamma times as fast.

    DATA has a row for each person: the ages at entry, onset (empty if none) and exit, and whether
    the person left dead. Its columns are entry, onset, exit and dead.
    """
    predictions.require_trv(ages, start, onsets)
    groups, output = predictions.Groups.take(settings, ages, "--ages"), _Output.take(settings)
    cohort = options.read(data)
    with output.fitting(data):
        result = symidm.fit_trv(cohort, **settings)
    output.keep(result)
    tables = groups.of_trv(result, ages, start, onsets)
    if check_fit:
        tables["check_fit"] = result.check_fit(level=output.level)
    output.show(result, tables, groups)


@fit.command(
    cls=Sectioned,
    epilog=examples(
        "fit idm colon --covariates treated --regression ph",
        "fit idm mgus2 --start 60 --ages 70,80",
    ),
)
@click.argument("data", type=files.INPUT)
@model_options.idm
@Section.PREDICTIONS.of(
    click.option("--start", type=float, help="Predict for someone who is well at this age."),
    click.option(
        "--ages",
        type=options.Numbers(),
        help="Give the chances of being well, ill and dead at these ages.",
    ),
    click.option(
        "--until",
        type=float,
        help="Count the lifetime risk and the years lived up to this age, or inf.",
    ),
    click.option(
        "--onset", type=float, help="Predict for someone who has been ill since this age."
    ),
    _check_fit,
)
@_every_cohort_fit
def idm(
    data: str,
    start: float | None,
    ages: Ages,
    until: float | None,
    onset: float | None,
    check_fit: bool,
    **settings: Any,
) -> None:
    """The illness-death model. It has onset, death without illness, and death after onset.

    DATA has a row for each person: the ages at entry, onset (empty if none) and exit, and whether
    the person left dead. Its columns are entry, onset, exit and dead. An onset that is found at
    visits lies between onset_left, the last age seen well, and onset_right, the first seen ill.
    """
    predictions.require_idm(ages, start, until, onset)
    groups = predictions.Groups.take(settings, start is not None, "--start")
    output, cohort = _Output.take(settings), options.read(data)
    with output.fitting(data):
        result = symidm.fit_idm(cohort, **settings)
    output.keep(result)
    tables = groups.of_idm(result, ages, start, until, onset)
    if check_fit:
        tables["check_fit"] = result.check_fit(start=start)
    output.show(result, tables, groups)


@fit.command(
    cls=Sectioned, epilog=examples("fit prevalence current_status --model duration --year 100")
)
@click.argument("data", type=files.INPUT)
@click.option(
    "--model",
    required=True,
    type=files.INPUT,
    metavar="FILE",
    help="A model file of rates, whose parameters are fitted from the values there.",
)
@click.option("--year", type=float, help="The year of the survey, if DATA has no such column.")
@click.option(
    "--groups",
    type=click.Choice(["midpoint", "average"]),
    default="midpoint",
    show_default=True,
    help="Take the prevalence at an age group's midpoint, or its average in the group.",
)
@click.option(
    "--initial", type=files.INPUT, metavar="DATA", help="An earlier prevalence to start from."
)
@options.sex
@click.option("--strata", metavar="COLUMN", help="Fit each of its values apart, as for each sex.")
@options.parameters
@Section.PREDICTIONS.of(_check_fit)
@_every_fit
def prevalence(
    data: str,
    model: str,
    initial: str | None,
    parameters: dict[str, float],
    check_fit: bool,
    **settings: Any,
) -> None:
    """The parameters of rates, from the numbers ill in a survey.

    DATA has a row for each age group. Its columns are age (such as 40-44), the number examined n,
    and the cases among them.
    """
    output, rates = _Output.take(settings), options.read_rates(model).with_parameters(parameters)
    survey, earlier = options.read_all(data, initial=initial)
    with output.fitting(data, model, initial):
        result = symidm.fit_prevalence(survey, rates, initial=earlier, **settings)
    output.keep(result)
    output.show(result, {"check_fit": result.check_fit(level=output.level)} if check_fit else {})


@fit.command(
    cls=Sectioned, epilog=examples("fit excess patients.csv --life-table deaths.csv --times 1,5")
)
@click.argument("data", type=files.INPUT)
@model_options.excess
@data_options.excess
@Section.PREDICTIONS.of(
    click.option(
        "--times",
        type=options.Numbers(),
        help="Give survival, relative to the population's, at these times.",
    ),
    click.option(
        "--start", type=float, default=0.0, help="Count it from this time on.  [default: 0]"
    ),
    _check_fit,
)
@_every_cohort_fit
def excess(
    data: str,
    life_table: str | None,
    times: Ages,
    start: float,
    check_fit: bool,
    **settings: Any,
) -> None:
    """Patients' hazard beyond that of the population.

    DATA has a row for each patient: the ages at entry and exit, and whether the patient left dead.
    Its columns are entry, exit and dead; and onset, if the diagnosis was not at entry. Without
    --life-table, a column population_hazard gives the population's death rate at exit.
    """
    groups, output = predictions.Groups.take(settings, times, "--times"), _Output.take(settings)
    patients, rates = options.read_all(data, life_table=life_table)
    with output.fitting(data, life_table):
        result = symidm.fit_excess(patients, life_table=rates, **settings)
    output.keep(result)
    tables = groups.of_excess(result, times, start)
    if check_fit:
        since_diagnosis = times if settings["clock"] == "duration" else None
        tables["check_fit"] = result.check_fit(since_diagnosis, level=output.level)
    output.show(result, tables, groups)
