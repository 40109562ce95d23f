"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


class Numbers(click.ParamType):  # type: ignore[type-arg]
    """A list such as 50,60,70."""

    name = "numbers"

    def __init__(self, kind: Callable[[str], float] = float, count: int | None = None) -> None:
        self.kind, self.count = kind, count

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            numbers = tuple(self.kind(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers such as 50,70.", param, ctx)
        if self.count not in (None, len(numbers)):
            self.fail(f"{value!r} must be {self.count} numbers with a comma between.", param, ctx)
        return numbers


def assignments(
    *names: str, kind: Callable[[str], Any] = str, metavar: str, help: str
) -> Callable[[Any], Any]:
    """A repeatable NAME=VALUE option, which arrives as a dict."""

    def collect(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> Any:
        found = {}
        for text in texts:
            # Names of parameters may hold '=', as may names of users' columns.
            name, equals, value = text.partition("=") if kind is str else text.rpartition("=")
            try:
                if not (equals and name.strip()) or name.strip() in found:
                    raise ValueError
                found[name.strip()] = kind(value.strip())
            except ValueError:
                raise click.BadParameter(f"{text!r} must be {metavar}, each name once.") from None
        return found

    return click.option(*names, multiple=True, callback=collect, metavar=metavar, help=help)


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
    "--set", "parameters", kind=float, metavar="NAME=NUMBER", help="Set a parameter of the model."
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
