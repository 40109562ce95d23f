"""Options that several commands share."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

import symidm
from symidm.cli import files
from symidm.cli.sections import Section
from symidm.numeric.results.files_in_use import note_input

if TYPE_CHECKING:
    import pandas as pd

_QUOTED = r"\s*'(?:[^']|'')*'\s*"
_RECODING = re.compile(rf"({_QUOTED}|[^:,]*):({_QUOTED}|[^,]*)(?:,(.*))?", re.DOTALL)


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


def pairs(
    texts: Iterable[str], form: str, kind: Callable[[str], Any] = str, sign: str = "="
) -> dict[str, Any]:
    found = {}
    for text in texts:
        # Names of parameters may hold '=', as may names of users' columns.
        name, equals, value = text.partition(sign) if kind is str else text.rpartition(sign)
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
        if (
            text is not None
            and ctx.get_parameter_source(str(param.name)) is ParameterSource.DEFAULT
        ):
            from symidm.symbolic.models.baselines import Unchosen

            return Unchosen(text)
        if text is None or text == default:
            return text
        from symidm.model_file import load_baseline

        parts = [text] if text.count(".toml") == 1 and Path(text).is_file() else text.split(",")
        families = []
        for name in (files.only_match(part.strip()) for part in parts):
            families.append(load_baseline(name, encoding()))
            if not isinstance(families[-1], str):
                note_input(name, files.role_of(param))
        return families[0] if len(families) == 1 else families

    return click.option(
        "--baseline",
        default=default,
        show_default=True,
        type=files.INPUT_OR_NAME,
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


def _for_reading(*names: str, **settings: Any) -> Callable[[Any], Any]:
    """An option of `symidm.load`. It does not reach the command, which reads through `read`."""
    convert = settings.pop("convert", lambda value: value)

    def keep(ctx: click.Context, param: click.Parameter, value: Any) -> None:
        if value:
            ctx.meta.setdefault("reading", {})[param.name] = convert(value)

    return click.option(*names, expose_value=False, callback=keep, **settings)


def _recodings(texts: Iterable[str]) -> dict[str, dict[str, str]]:
    """A column may come twice, as one message after another may advise."""
    codes: dict[str, dict[str, str]] = {}
    for text in texts:
        ((column, rest),) = pairs([text], "COLUMN=OLD:NEW,...").items()
        own = codes.setdefault(column, {})
        while rest is not None:
            if not (found := _RECODING.fullmatch(rest)) or _unquoted(found[1]) in ("", *own):
                raise click.BadParameter(
                    f"{rest!r} must be OLD:NEW, each name once. A label with a comma or a colon "
                    "goes in single quotes."
                )
            own[_unquoted(found[1])], rest = _unquoted(found[2]), found[3]
    return codes


def _unquoted(code: str) -> str:
    code = code.strip()
    return code[1:-1].replace("''", "'") if re.fullmatch(_QUOTED, code) else code


def _reading() -> dict[str, Any]:
    return click.get_current_context().meta.get("reading", {})


def encoding() -> str | None:
    return _reading().get("encoding")


def read_rates(source: str) -> "symidm.RateModel":
    from symidm.model_file import load_rates

    return load_rates(source, encoding(), _reading().get("sex"))


def read(source: str, ids: Iterable[str] = ()) -> "pd.DataFrame":
    """A command's only table. `ids` are columns that it takes for ids or levels."""
    return read_all(source, ids)[0]


def read_all(main: str | None, ids: Iterable[str] = (), /, **sides: str | None) -> tuple[Any, ...]:
    """A command's main table, then its side tables, which are named by their role."""
    from symidm.reading.together import load_together

    given = click.get_current_context().params
    ids = [*ids, *filter(None, map(given.get, ("cluster", "id_column")))]
    return load_together(main, sides, given.get("columns") or {}, ids=ids, **_reading())


as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as strict JSON.")
seed = click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="INTEGER",
    help="A number that makes the random draws repeatable.",
)
workers = together(
    click.option(
        "--jobs", type=int, default=-1, help="Processes to use.  [default: one for each core]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead."),
)
clock = click.option(
    "--clock",
    type=click.Choice(["age", "duration"]),
    default="age",
    show_default=True,
    help="Whether death after an onset depends on age, or on the time since the onset.",
)
plot = click.option("--plot", type=files.PLOT, help="Draw the result to a .png, .svg or .pdf file.")
out = click.option("--out", type=files.OUTPUT, help="Write the CSV here, not to standard output.")
reading = Section.READING.of(
    assignments(
        "--column",
        "columns",
        metavar="OURS=YOURS",
        help="Say which of your columns is one of ours, as in entry=age_in. Repeat it for each.",
    ),
    _for_reading(
        "--recode",
        multiple=True,
        convert=_recodings,
        metavar="COLUMN=OLD:NEW,...",
        help="Say what codes mean, as in status=1:no,2:yes.",
    ),
    _for_reading(
        "--text",
        multiple=True,
        metavar="COLUMN",
        help="Keep a column of codes as they were typed, such as 250.10 or 007.",
    ),
    _for_reading(
        "--decimal",
        type=click.Choice([",", "."]),
        help="The decimal mark, for numbers such as 1,250.",
    ),
    _for_reading(
        "--date-order",
        type=click.Choice(["dmy", "mdy"]),
        help="Whether the day or the month is first in dates such as 03/04/2001.",
    ),
    # Eager, as the callback of --baseline reads model files with it.
    _for_reading(
        "--encoding",
        metavar="NAME",
        is_eager=True,
        help="The encoding of text that is not UTF-8, such as cp1250.",
    ),
    _for_reading(
        "--sheet",
        multiple=True,
        metavar="NAME",
        help="Which table to read from a workbook, archive or R file.",
    ),
)
sex = _for_reading(
    "--sex",
    type=click.Choice(["female", "male", "total"]),
    help="Take this sex from tables of rates or counts that have both.",
)
weights = click.option(
    "--weights",
    default="auto",
    metavar="COLUMN|none",
    help="The column with the number of people in each row.  "
    "[default: one named weight, unless it is a covariate]",
)
parameters = assignments(
    "--set", "parameters", kind=exact, metavar="NAME=NUMBER", help="Set a parameter of the model."
)
FAMILIES = (
    "exponential, gompertz, weibull, lognormal, loglogistic, makeham, logistic, or a model file"
)
digits = click.option("--digits", type=int, help="Give this many correct digits.")
knots = click.option(
    "--knots", type=int, default=1, show_default=True, help="A spline's number of inner knots."
)
onset_prior = click.option(
    "--onset-prior",
    default="uniform",
    show_default=True,
    metavar="uniform|weibull:SHAPE,SCALE",
    help="The distribution of an onset within its interval.",
)
tampering = click.option(
    "--tampering",
    type=click.Choice(["lifetime", "rate"]),
    default="lifetime",
    show_default=True,
    help="Whether an onset speeds ageing (lifetime), or multiplies the hazard (rate).",
)
level = click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    metavar="SHARE",
    help="The confidence level of the limits.",
)
life_table = together(
    click.option(
        "--life-table", type=files.INPUT, metavar="DATA", help="The population's death rates."
    ),
    sex,
)
every_table = together(
    reading,
    Section.OUTPUT.of(
        level,
        plot,
        click.option("--out", type=files.OUTPUT, help="Write the table to a CSV file too."),
        as_json,
    ),
)
