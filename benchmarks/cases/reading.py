"""Reading a file, beside the library that parses it. Ours also checks and types the table."""

import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

import symidm

from timing import Gap, cost, race

MOST = 2


def cohort(rows, further=0):
    random = np.random.default_rng(0)
    entry = random.uniform(40, 80, rows).round(2)
    exit = (entry + random.uniform(1, 20, rows)).round(2)
    columns = {
        "entry": entry,
        "onset": np.where(random.random(rows) < 0.2, entry + 0.5, np.nan),
        "exit": exit,
        "dead": random.integers(0, 2, rows),
        "stage": random.integers(1, 13, rows),
        "bmi": random.normal(26, 4, rows).round(1),
        "region": random.choice(["North", "South Bay", "East, coast"], rows),
    }
    return pd.DataFrame(columns | {f"v{i}": random.random(rows).round(3) for i in range(further)})


@contextmanager
def scratch(name):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        yield Path(folder, name)


def beside(task, path, library, read):
    ours, theirs = symidm.load(path), read(path)
    gap = Gap(abs(ours["exit"].sum() - theirs["exit"].sum()), 1e-6, "in a column's sum")
    timing = race(lambda: symidm.load(path), lambda: read(path), 5)
    return cost(f"Reading {task}", library, *timing, MOST, gap)


def text():
    long, wide = cohort(500_000), cohort(2_000, 2_000)
    cases = [
        ("500,000 rows of CSV", long, {}),
        ("the same with spaces", long, {"sep": " "}),
        ("2,000 rows of 2,000 columns with decimal commas", wide, {"sep": ";", "decimal": ","}),
        ("the same, quoted among commas", wide, {"decimal": ","}),
    ]
    for task, table, form in cases:
        with scratch("table.csv") as path:
            table.to_csv(path, index=False, na_rep="NA", **form)
            yield beside(task, path, "pandas", lambda path, form=form: pd.read_csv(path, **form))


def workbook():
    import xlwt
    from python_calamine import load_workbook

    def read(path):
        header, *rows = load_workbook(path).get_sheet_by_index(0).to_python()
        return pd.DataFrame(rows, columns=header)

    with scratch("table.xlsx") as path:
        cohort(50_000).to_excel(path, index=False)
        yield beside("50,000 rows of .xlsx", path, "python-calamine", read)
    with scratch("table.xls") as path:
        table, book = cohort(20_000).dropna(axis="columns"), xlwt.Workbook()
        sheet = book.add_sheet("data")
        for number, row in enumerate([table.columns, *table.to_numpy()]):
            for at, cell in enumerate(row):
                sheet.write(number, at, cell)
        book.save(path)
        yield beside("20,000 rows of .xls", path, "pandas with xlrd", pd.read_excel)


def packages():
    import pyreadstat
    import rdata

    long, wide = cohort(100_000), cohort(200, 1_000)
    cases = [
        ("100,000 rows of Stata", long, "dta"),
        ("1,000 columns of Stata", wide, "dta"),
        ("100,000 rows of SPSS", long, "sav"),
        ("100,000 rows of SAS transport", long, "xport"),
    ]
    for task, table, kind in cases:
        with scratch("table") as path:
            getattr(pyreadstat, f"write_{kind}")(table, path)
            read = getattr(pyreadstat, f"read_{kind}")
            yield beside(task, path, "pyreadstat", lambda path, read=read: read(path)[0])
    with scratch("table.rds") as path:
        rdata.write_rds(path, long.astype({"region": "category"}))
        yield beside("100,000 rows of .rds", path, "rdata", rdata.read_rds)
    with scratch("table.parquet") as path:
        cohort(1_000_000).to_parquet(path)
        yield beside("a million rows of Parquet", path, "pandas", pd.read_parquet)
