"""Reading the tables that a model names, and a Lexis table as a model of three."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from symidm.numeric.prevalence.smooth_survey import SmoothSurvey, smooth_survey, without_incidence
from symidm.numeric.tables.advice import IN_MODEL, in_model_file, in_table_settings
from symidm.numeric.tables.frames import tables_of
from symidm.numeric.tables.lexis import Lexis, centres, is_lexis, read_lexis
from symidm.numeric.tables.mapping import with_our_names
from symidm.numeric.tables.rate_reading import LEXIS_RATES, from_lexis, read_rate_table
from symidm.numeric.tables.rate_table import BETWEEN, RateTable
from symidm.numeric.tables.survey import read_survey
from symidm.symbolic.errors import InputError
from symidm.symbolic.models.prevalence import AGE, YEAR, with_trend
from symidm.symbolic.models.rate_model import RateModel, tables_in, with_rates

_ESTIMATES = ("incidence", "steady")
_LEXIS_RATES = ("incidence", "mortality_well", "mortality_ill")


@dataclass(frozen=True, eq=False)
class EstimatedTable(RateTable):
    """The incidence that surveys imply under a model's other rates."""

    smooth: SmoothSurvey = field(kw_only=True)


def _estimated(name: str, smooth: SmoothSurvey, model: RateModel) -> EstimatedTable:
    low, high = smooth.survey.age_from.min(), smooth.survey.age_to.max()
    ages, when = np.linspace(low, high, 1 + int(np.ceil(high - low))), smooth.midway
    age = centres(ages)
    cells, notes = smooth.incidence(model, age.repeat(len(when)), np.tile(when, len(age)))
    years, open_ended = smooth.times, bool(np.isinf(smooth.survey.bands.high).any())
    return EstimatedTable(
        name,
        ages,
        years if len(years) > 1 else None,
        cells,
        "linear",
        open_ended,
        (*smooth.warnings, *notes),
        smooth=smooth,
    )


def _read(name: str, given: Mapping[str, Any]) -> RateTable:
    settings = {"between": BETWEEN[0], **given}
    if settings["between"] not in BETWEEN:
        raise InputError(f"'between' is one of {', '.join(BETWEEN)}, not {settings['between']!r}.")
    rate, data = settings.get("column", name), settings["data"]
    if rate in [*LEXIS_RATES] and "per" not in settings and is_lexis(data):
        return from_lexis(name, read_lexis(data, None), rate, settings["between"])
    return read_rate_table(name, settings)


def _with_grids(model: RateModel, grids: Mapping[str, RateTable]) -> RateModel:
    """The formulas then depend on the year only if a table does."""
    timeless = {sp.Function(name, real=True) for name, grid in grids.items() if grid.years is None}
    calls = {table(AGE, YEAR): table(AGE, 0) for table in timeless}
    read = with_rates(model, {name: rate.xreplace(calls) for name, rate in model.rates.items()})
    read._grids = model._grids | dict(grids)
    return read


def with_tables_read(model: RateModel) -> RateModel:
    """A table that is estimated takes the parameters as they are now."""
    wanted = [name for name in tables_in(*model.rates.values()) if name not in model._grids]
    tables = tables_of(model) if wanted else {}
    for name in sorted(wanted, key=lambda name: "estimate" in tables[name]):
        settings = tables[name]
        try:
            if columns := settings.get("columns"):
                settings = settings | {"data": with_our_names(settings["data"], columns)}
            if "estimate" not in settings:
                model = _with_grids(model, {name: _read(name, settings)})
                continue
            if settings["estimate"] not in _ESTIMATES or {"column", "per", "between"} & {*settings}:
                raise InputError(
                    f"'estimate' is {' or '.join(_ESTIMATES)}, and takes no column, per or between."
                )
            if name in tables_in(*without_incidence(model).rates.values()):
                raise InputError("Only the incidence can use it.")
            survey = read_survey(settings["data"], None)
            smooth = smooth_survey(survey, settings["estimate"] == "steady")
            model = _with_grids(model, {name: _estimated(name, smooth, model)})
        except InputError as error:
            in_file = tables[name]["data"].attrs.get(IN_MODEL)
            note = error.note.with_options(in_model_file if in_file else in_table_settings)
            raise InputError(note.about(f"In the table {name!r}")) from None
    return model


def estimated_again(model: RateModel) -> RateModel:
    """After a change of parameters."""
    grids = model._grids.items()
    return _with_grids(
        model,
        {k: _estimated(k, v.smooth, model) for k, v in grids if isinstance(v, EstimatedTable)},
    )


def lexis_model(lexis: Lexis, between: str, start_age: float = 0) -> RateModel:
    """Each rate has a parameter such as `incidence_trend`: its growth after the table ends."""
    names = {rate: f"{rate}_table" for rate in _LEXIS_RATES}
    end = sp.nsimplify(lexis.year_edges[-1], rational=True)
    model = RateModel(
        {
            rate: with_trend(sp.Symbol(table), sp.Symbol(f"{rate}_trend"), end)
            for rate, table in names.items()
        },
        {f"{rate}_trend": 0 for rate in names},
        start_age=start_age,
        tables=dict.fromkeys(names.values(), pd.DataFrame()),
    )
    grids = {table: from_lexis("", lexis, rate, between) for rate, table in names.items()}
    return _with_grids(model, grids)


def pooled(lexis: Lexis, first: float, last: float) -> Lexis:
    """The years from `first` to `last`, both included, as one."""
    lower = lexis.year_edges[:-1]
    chosen = np.flatnonzero((lower >= first) & (lower <= last))
    if first not in lower or not first <= last < lexis.year_edges[-1]:
        raise InputError(
            f"A period must start with one of the table's years, {lower[0]:g} to {lower[-1]:g}, "
            "and end in one."
        )
    counts = {k: grid[:, chosen].sum(axis=1, keepdims=True) for k, grid in lexis.counts.items()}
    return replace(lexis, year_edges=lexis.year_edges[[chosen[0], chosen[-1] + 1]], counts=counts)
