"""`symidm codegen` and `symidm eval`."""

from pathlib import Path
from typing import Any

import click

import symidm
from symidm.cli import files, model_options, options
from symidm.cli.output import print_file, print_json
from symidm.cli.sections import Section, Sectioned, examples
from symidm.writing import whole_file

_DEFAULT = click.core.ParameterSource.DEFAULT
_model = Section.MODEL.of(
    options.baseline(None, "The family of the hazard.  [default: that of the method's fit]"),
    click.option(
        "--accelerated", is_flag=True, help="Add log_speed, through which covariates act."
    ),
    click.option(
        "--proportional",
        is_flag=True,
        help="Add log_ratio, by whose exponential covariates multiply the hazard.",
    ),
    click.option(
        "--effects",
        type=click.Choice(["none", "gamma"]),
        default="none",
        show_default=True,
        help="Average over a gamma frailty.",
    ),
    options.tampering,
    options.onset_prior,
    options.clock,
    options.knots,
    model_options.cuts,
    click.option("--smooth", is_flag=True, help="Take the spline that a fit with --smooth has."),
    model_options.transitions,
    click.option(
        "--model",
        type=files.INPUT,
        metavar="FILE",
        help="The rates behind prevalence.odds and prevalence.loglik.",
    ),
)


def _formula(source: str, model: str | None, **settings: Any) -> "symidm.Formula":
    return symidm.formula(
        source, model=None if model is None else options.read_rates(model), **settings
    )


@click.command(
    cls=Sectioned,
    epilog=examples("codegen trv.survival --lang r", "codegen 'a/b*(exp(b*t) - 1)' --lang c"),
)
@click.argument("source", metavar="NAME|FORMULA", required=False)
@click.option(
    "--lang",
    type=click.Choice(["numpy", "c", "r", "stan", "latex"], case_sensitive=False),
    default="numpy",
    show_default=True,
    help="The language to write.",
)
@click.option(
    "--list", "listing", is_flag=True, help="List the named formulas, with their arguments."
)
@click.option(
    "--fit",
    "saved",
    type=files.INPUT,
    metavar="FILE",
    help="Give a saved fit's calculator, in place of a formula.",
)
@click.option(
    "--derivatives",
    metavar="ARG,...",
    help="Give the gradient and Hessian in these arguments.  [default: a likelihood's parameters]",
)
@click.option("--name", help="The function's name; with --fit, a prefix for each function's.")
@click.option("--out", type=files.OUTPUT, help="Write the source here, not to standard output.")
@options.as_json
@_model
def codegen(
    source: str | None,
    lang: str,
    listing: bool,
    saved: str | None,
    derivatives: str | None,
    out: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Print a formula as source that stands alone. Give a name, or your own."""
    if [listing, source is not None, saved is not None].count(True) != 1:
        raise click.UsageError("Give a formula, or --fit FILE, or --list to see their names.")
    if saved is not None:
        _refuse_options_of_formulas({*settings, "derivatives"} - {"name"})
        record = {"name": settings["name"] or ""}
        code = symidm.load_fit(saved).code(lang, prefix=record["name"])
    elif source is None:
        _list(as_json)
        return
    else:
        formula = _formula(source, **settings)
        names = derivatives and [name.strip() for name in derivatives.split(",") if name.strip()]
        record = {"name": formula.name, "arguments": formula.arguments}
        code = formula.code(lang, derivatives=() if names == "" else names)
    if out:
        with whole_file(out) as stream:
            stream.write(code.encode())
    if as_json:
        print_json({**record, "code": code})
    elif not out:
        print_file(code)


def _refuse_options_of_formulas(names: set[str]) -> None:
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in names and context.get_parameter_source(option.name) != _DEFAULT:
            raise click.UsageError(f"{option.opts[0]} is for a formula. A fit has its own model.")


def _list(as_json: bool) -> None:
    formulas = symidm.formulas().values()
    if as_json:
        keys = "name", "arguments", "description"
        print_json({"formulas": [{key: getattr(f, key) for key in keys} for f in formulas]})
        return
    width = max(len(formula.name) for formula in formulas)
    for formula in formulas:
        click.echo(
            f"{formula.name:{width}}  ({', '.join(formula.arguments)})  {formula.description}"
        )


@click.command(
    "eval",
    cls=Sectioned,
    epilog=examples("eval lifetime.survival t=80 alpha=2e-5 beta=0.1 --digits 50"),
)
@click.argument("source", metavar="NAME|FORMULA")
@click.argument("values", nargs=-1, metavar="ARG=VALUE...")
@click.option(
    "--digits", type=int, default=30, show_default=True, help="How many correct digits to give."
)
@options.as_json
@_model
def evaluate(
    source: str, values: tuple[str, ...], digits: int, as_json: bool, **settings: Any
) -> None:
    """Evaluate a formula to any precision. Give a name, or your own.

    A value is exact, and may be arithmetic such as 1/3 or log(1e-5).
    """
    from symidm.symbolic.precise.enclosure import note_on_digits

    formula = _formula(source, **settings)
    value = formula.evaluate(options.pairs(values, "ARG=VALUE"), digits)
    if as_json:
        record = {"name": formula.name, "digits": digits, "value": value}
        print_json({**record, "certified": value.certified})
        return
    click.echo(value)
    if note := note_on_digits([value]):
        click.echo(note.strip(), err=True)
