"""Help in sections, for the commands that have too many options for one list."""

from collections.abc import Callable
from enum import Enum
from typing import Any

import click

from symidm.cli.files import Checked


class Section(Enum):
    """In the order in which they are shown."""

    OWN = "Options"
    MODEL = "The model"
    COHORT = "The rows of the cohort"
    SEARCH = "The search for the maximum"
    ERRORS = "Standard errors and limits"
    PREDICTIONS = "Predictions and checks"
    READING = "Reading tables"
    OUTPUT = "Output"

    def of(self, *options: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A decorator that adds the `options` to a command, in this section."""

        def decorate(function: Any) -> Any:
            earlier = len(getattr(function, "__click_params__", ()))
            for option in reversed(options):
                function = option(function)
            for param in function.__click_params__[earlier:]:
                param.section = self
            return function

        return decorate


class Sectioned(Checked):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: dict[Section, list[tuple[str, str]]] = {section: [] for section in Section}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (row := param.get_help_record(ctx)):
                unplaced = Section.OUTPUT if "--help" in param.opts else Section.OWN
                rows[getattr(param, "section", unplaced)].append(row)
        for section in filter(rows.get, Section):
            with formatter.section(section.value):
                formatter.write_dl(rows[section])


def examples(*lines: str) -> str:
    """A command's epilog. The backspace keeps click from wrapping them."""
    return "\n".join(["\b", "For example:", *(f"  symidm {line}" for line in lines)])
