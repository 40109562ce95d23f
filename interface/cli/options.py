"""Options that several commands share."""

from collections.abc import Callable, Iterable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import click


def exact(text: str) -> Decimal:
    """A number with all the digits that were typed."""
    try:
        number = Decimal(text)
    except InvalidOperation:
        raise ValueError(text) from None
    if not number.is_finite():
        raise ValueError(text)
    return number


class Numbers(click.ParamType):  # type: ignore[type-arg]
    """A list such as 50,60,70."""

    name = "numbers"

    def __init__(self, kind: Callable[[str], Any] = float, count: int | None = None) -> None:
        self.kind, self.count = kind, count

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            numbers = tuple(self.kind(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers such as 50,70.", param, ctx)
        if self.count not in (None, len(numbers)):
            self.fail(f"{value!r} must be {self.count} numbers with a comma between.", param, ctx)
        return numbers


def pairs(texts: Iterable[str], form: str, kind: Callable[[str], Any] = str) -> dict[str, Any]:
    found = {}
    for text in texts:
        # Names of parameters may hold '=', as may names of users' columns.
        name, equals, value = text.partition("=") if kind is str else text.rpartition("=")
        try:
            if not (equals and name.strip()) or name.strip() in found:
                raise ValueError
            found[name.strip()] = kind(value.strip())
        except ValueError:
            raise click.BadParameter(f"{text!r} must be {form}, each name once.") from None
    return found


def assignments(
    *names: str, kind: Callable[[str], Any] = str, metavar: str, help: str
) -> Callable[[Any], Any]:
    """A repeatable NAME=VALUE option, which arrives as a dict."""

    def collect(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> Any:
        return pairs(texts, metavar, kind)

    return click.option(*names, multiple=True, callback=collect, metavar=metavar, help=help)


def baseline(default: str | None, help: str) -> Callable[[Any], Any]:
    """Names and model files, which arrive as a family, or as a list of them."""

    def read(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
        if text is None or text == default:
            return text
        from symidm.model_file import load_baseline

        parts = [text] if text.count(".toml") == 1 and Path(text).is_file() else text.split(",")
        families = [load_baseline(part.strip()) for part in parts]
        return families[0] if len(families) == 1 else families

    return click.option(
        "--baseline",
        default=default,
        show_default=True,
        metavar="NAME|FILE",
        callback=read,
        help=help,
    )


def together(*decorators: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


FILE = click.Path(dir_okay=False, path_type=Path)

as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as strict JSON.")
seed = click.option("--seed", type=click.IntRange(min=0), help="For repeatable random draws.")
jobs = click.option(
    "--jobs", type=int, default=-1, help="Processes to use.  [default: one for each core]"
)
clock = click.option(
    "--clock",
    type=click.Choice(["age", "duration"]),
    default="age",
    show_default=True,
    help="What death after an onset runs on.",
)
plot = click.option("--plot", type=FILE, help="Draw the result to a .png, .svg or .pdf file.")
out = click.option("--out", type=FILE, help="Write the CSV here, not to standard output.")
columns = assignments(
    "--column", "columns", metavar="OURS=YOURS", help="Map a column, as in entry=age_in."
)
parameters = assignments(
    "--set", "parameters", kind=exact, metavar="NAME=NUMBER", help="Set a parameter of the model."
)
FAMILIES = (
    "exponential, gompertz, weibull, lognormal, loglogistic, makeham, logistic, or a model file"
)
digits = click.option("--digits", type=int, help="Give this many correct digits, through mpmath.")
knots = click.option(
    "--knots", type=int, default=1, show_default=True, help="A spline's inner knots."
)
onset_prior = click.option(
    "--onset-prior",
    default="uniform",
    show_default=True,
    metavar="uniform|weibull:SHAPE,SCALE",
    help="What to integrate an onset over.",
)
tampering = click.option(
    "--tampering",
    type=click.Choice(["lifetime", "rate"]),
    default="lifetime",
    show_default=True,
    help="An onset speeds ageing, or multiplies the hazard.",
)
level = click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="Of the intervals.",
)
life_table = click.option("--life-table", metavar="DATA", help="The population's death rates.")
every_table = together(
    columns,
    level,
    plot,
    click.option("--out", type=FILE, help="Write the table to a CSV file too."),
    as_json,
)
