"""Workspaces with other things in them, R's classes of columns, and its time zones."""

import gzip
import os
import struct
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
import rdata

from symidm import InputError, SymidmWarning, load

from languages import tool

TABLE = {"a": [1, 2, 3], "b": [1.5, 2.5, 4], "c": ["x", 'é \\? "y"\n', "z"]}
OTHERS = {
    "closure": "function(x) x + 1",
    "compiled": "compiler::cmpfun(function(x, ...) for (i in x) switch(i, a = function(y) y ~ x))",
    "of_base": "list(paste, sum, `if`, as.environment('package:stats'), asNamespace('stats'))",
    "environment": "local({ self <- environment(); delayedAssign('later', 1 + 1); self })",
    "dots": "(function(a, b, ...) environment())(1, , 2, 3)",
    "long_formula": "reformulate(paste0('x', 1:2000), 'y')",
    "models": "list(lm(mpg ~ wt, mtcars), glm(am ~ wt, binomial, mtcars))",
    "s4": "setClass('Point', representation(x = 'numeric'))(x = 1)",
    "reference_class": "setRefClass('Account', fields = list(x = 'numeric'))$new(x = 1)",
    "vectors": "list(as.raw(0:255), 1i, diag(3), table(1:3), expression(a + 1), pairlist(a = 1))",
    "pointer": "stats:::C_cor",
}
ZONES = [
    *("Europe/Berlin", "America/New_York", "Australia/Lord_Howe", "Asia/Kathmandu", "UTC"),
    *("Pacific/Kiritimati", "EST5EDT", "CET", "Etc/GMT+5", "UTC-3", "GMT+1"),
]
SCRIPT = r"""
d <- data.frame(a = 1:3, b = c(1.5, 2.5, 4), c = c("x", "\u00e9 \\? \"y\"\n", "z"))
for (name in names(others)) { other <- others[[name]]; save(other, d, file = name) }
save(others, d, file = "ascii", ascii = TRUE); save(others, d, file = "hexadecimal", ascii = NA)
save(others, d, file = "version_2", version = 2)
writeBin(serialize(list(others, d = d), NULL, xdr = FALSE), "native")
huge <- 1:1e10; save(huge, d, file = "huge_sequence")
save(list = c(paste0("v", 1:2000), "d"), file = "many",
     envir = list2env(c(setNames(as.list(1:2000), paste0("v", 1:2000)), list(d = d))))
saveRDS(setClass("Table", contains = "data.frame")(d), "s4_table")
saveRDS(structure(d, class = c("data.table", "data.frame"), .internal.selfref = new("externalptr")),
        "data_table")
parts <- list(men = d[1, ], women = d[2:3, ]); save(parts, file = "in_a_list")
save(parts, d, file = "beside_a_list")
f <- others$closure; m <- diag(2); fit <- others$models[[1]]; save(f, m, fit, file = "no_table")

with <- function(path, ...) {
  saveRDS(structure(list(...), class = "data.frame", row.names = c(NA, -3L)), path)
}
numbers <- c(1e5, 0.1 + 0.2, -1 / 3)
with("altrep", up = 4:6, down = as.numeric(6:4), sorted = sort(c(3, 1, 2)),
     text = as.character(c(7L, NA, 9L)),
     level = structure(1:3, levels = as.character(numbers), class = "factor"))
writeLines(as.character(numbers), "levels.txt")
with("wide", scaled = scale(1:3), y = cbind(time = 4:6, status = c(1, 0, 1)), inner = d[1:2],
     cells = list(1, 2:3, NULL))
with("unread", n = 1:3, f = list(sum, 1, 2),
     period = structure(c(0, 0, 0), year = 1:3, class = "Period"))
with("days", t = as.difftime(c(1.5, NA, 3), units = "days"))
with("units", t = as.difftime(1:3, units = "days"), u = as.difftime(1:3, units = "weeks"))
long <- function(...) {
  structure(readBin(writeBin(c(...), raw(), endian = "big"), 0, 3, endian = "big"),
            class = "integer64")
}
with("integer64", id = long(2097152L, 0L, 2097152L, 1L, -1L, -1L),
     gap = long(2097152L, 0L, 2097152L, 1L, NA, 0L), small = long(0L, 5L, NA, 0L, 0L, 6L))
spss <- c("haven_labelled_spss", "haven_labelled", "vctrs_vctr")
with("labelled",
     sex = structure(c(2L, 1L, 9L), labels = c(m = 1L, f = 2L), na_range = c(8, 10), class = spss),
     site = structure(c("a", "x", "b"), labels = c(A = "a"), na_values = "x", class = spss))
latin <- c("caf\xe9", "caf\xe8", "\x80"); with("unmarked", text = latin)
Encoding(latin) <- "latin1"; with("latin1", text = latin)

changes <- outer(c(954032400, 972781200), -2:2 * 1800, "+")
instants <- c(changes, -2.6e9, -7.6e8, 946681200, 4.1e9, NA)
times <- data.frame(n = seq_along(instants))
for (zone in zones) {
  times[[zone]] <- .POSIXct(instants, zone)
  times[[paste("lt", zone)]] <- as.POSIXlt(times[[zone]])
  times[[paste("text", zone)]] <- format(times[[zone]], "%Y-%m-%d %H:%M:%S")
}
saveRDS(times, "times")
late <- as.POSIXlt(c("2000-01-31", "2000-12-31", NA), tz = "UTC"); late$mday <- late$mday + 30L
with("out_of_range", day = late)
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")
    others = ", ".join(f"{name} = {code}" for name, code in OTHERS.items())
    script = f"others <- list({others})\nzones <- c{tuple(ZONES)}\n{SCRIPT}"
    (folder / "write.R").write_text(script)
    environment = os.environ | {"LC_ALL": "C.UTF-8"}
    subprocess.run([tool("Rscript"), "write.R"], cwd=folder, env=environment, check=True)
    return folder


def lists(path, **options):
    table = load(path, **options).astype(object)
    return table.where(table.notna(), None).to_dict("list")


@pytest.mark.slow
class TestSavedByR:
    @pytest.mark.parametrize(
        "name",
        [
            *OTHERS,
            *("ascii", "hexadecimal", "version_2", "native", "huge_sequence", "many"),
            *("s4_table", "data_table", "beside_a_list"),
        ],
    )
    def test_the_table_is_found_among_other_things(self, saved, name):
        assert lists(saved / name) == TABLE

    def test_tables_in_a_list(self, saved):
        with pytest.raises(InputError, match=r"\['parts\$men', 'parts\$women'\].*--sheet"):
            load(saved / "in_a_list")
        for name in ("in_a_list", "beside_a_list"):
            assert lists(saved / name, sheet="parts$women")["a"] == [2, 3]

    def test_a_workspace_without_a_table_says_what_it_has(self, saved):
        with pytest.raises(InputError, match=r"only f \(function\), m \(matrix\), fit \(lm\)\."):
            load(saved / "no_table")

    @pytest.mark.parametrize(
        ("name", "expected"),
        [
            ("days", {"t": [1.5, None, 3]}),
            ("labelled", {"sex": ["f", "m", None], "site": ["a", None, "b"]}),
            ("latin1", {"text": ["café", "cafè", "€"]}),
            (
                "integer64",
                {
                    "id": [2**53, 2**53 + 1, -1],
                    "gap": [2**53, 2**53 + 1, None],
                    "small": [5, None, 6],
                },
            ),
            (
                "wide",
                {"scaled": [-1, 0, 1], "y.time": [4, 5, 6], "y.status": [1, 0, 1]}
                | {"inner.a": TABLE["a"], "inner.b": TABLE["b"], "cells": [1, "[2, 3]", None]},
            ),
            ("out_of_range", {"day": [*pd.to_datetime(["2000-03-01", "2001-01-30"]), None]}),
        ],
    )
    def test_a_class_of_columns(self, saved, name, expected):
        assert lists(saved / name) == expected

    def test_vectors_that_r_saves_in_short(self, saved):
        expected = {"up": [4, 5, 6], "down": [6, 5, 4], "sorted": [1, 2, 3], "text": [7, None, 9]}
        levels = (saved / "levels.txt").read_text().split()
        assert lists(saved / "altrep") == expected | {"level": levels}

    def test_a_vector_that_only_its_package_can_unpack(self, saved, tmp_path):
        content = gzip.decompress((saved / "altrep").read_bytes())
        (tmp_path / "other").write_bytes(content.replace(b"deferred_string", b"another_package"))
        with pytest.warns(SymidmWarning, match="was left out, as only the R package.*version = 2"):
            assert [*load(tmp_path / "other")] == ["up", "down", "sorted"]

    def test_a_column_that_cannot_be_read_is_named(self, saved):
        with pytest.warns(SymidmWarning) as caught:
            assert lists(saved / "unread") == {"n": [1, 2, 3]}
        first, second = (str(each.message) for each in caught)
        assert "'f' was left out, as it is a list" in first
        assert "'period' was left out, as symidm does not read R's class Period" in second

    def test_differences_in_two_units(self, saved):
        with pytest.warns(SymidmWarning, match="'t' in days, 'u' in weeks"):
            assert lists(saved / "units") == {"t": [1, 2, 3], "u": [1, 2, 3]}

    def test_text_without_a_mark(self, saved):
        with pytest.raises(InputError, match=r"not utf-8.*--encoding cp1252"):
            load(saved / "unmarked")
        assert lists(saved / "unmarked", encoding="cp1252") == {"text": ["café", "cafè", "€"]}

    @pytest.mark.parametrize("zone", ZONES)
    def test_times_are_those_that_r_prints(self, saved, zone):
        table = load(saved / "times")
        for name in (zone, f"lt {zone}"):
            printed = table[name].dt.strftime("%Y-%m-%d %H:%M:%S").fillna("")
            assert printed.tolist() == table[f"text {zone}"].fillna("").tolist()


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def string(text):
    return integers(9, len(text)) + text.encode()


def texts(*values):
    return integers(16, len(values)) + b"".join(map(string, values))


def pairs(members):
    tagged = (integers(0x402, 1) + string(name) + value for name, value in members.items())
    return b"".join(tagged) + integers(254)


def workspace(path, zone):
    """With raw bytes, a function of base R, and midnight of 1 January and 1 July 2000 in Berlin."""
    about = {"class": texts("POSIXct", "POSIXt")} | ({} if zone is None else {"tzone": texts(zone)})
    days = integers(0x30E, 2) + struct.pack(">2d", 946681200, 962402400) + pairs(about)
    table = integers(0x313, 1) + days + pairs({"names": texts("day"), "class": texts("data.frame")})
    members = {"bytes": integers(24, 3) + b"abc", "f": integers(0x403, 250, 254, 254), "d": table}
    path.write_bytes(b"RDX2\nX\n" + integers(2, 0x40202, 0x20300) + pairs(members))
    return path


@pytest.fixture(params=["UTC0", "JST-9"])
def machines_zone(request, monkeypatch):
    tzset = getattr(time, "tzset", lambda: None)
    with monkeypatch.context() as patch:
        patch.setenv("TZ", request.param)
        tzset()
        yield
    tzset()


@pytest.mark.usefixtures("machines_zone")
@pytest.mark.parametrize("zone", ["Europe/Berlin", "europe/berlin"])
def test_midnight_stays_on_its_day_in_winter_and_summer(tmp_path, zone):
    days = load(workspace(tmp_path / "w", zone))["day"]
    assert days.tolist() == [pd.Timestamp("2000-01-01"), pd.Timestamp("2000-07-01")]


@pytest.mark.usefixtures("machines_zone")
@pytest.mark.parametrize("zone", [None, "", "Europe/Nowhere", "localtime", "../UTC", "CEST"])
def test_without_a_known_zone_utc_is_assumed_with_a_warning(tmp_path, zone):
    with pytest.warns(
        SymidmWarning, match=f"'day' have {'the unknown' if zone else 'no'} time zone"
    ):
        days = load(workspace(tmp_path / "w", zone))["day"]
    assert days.astype(str).tolist() == ["1999-12-31 23:00:00", "2000-06-30 22:00:00"]


def test_a_file_that_was_cut_short_is_damaged(tmp_path):
    content = (path := workspace(tmp_path / "w", "UTC")).read_bytes()
    for length in range(20, len(content), 7):
        path.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"damaged.*ends in the middle"):
            load(path)


@pytest.mark.parametrize("form", ["xdr", "ascii"])
def test_a_table_that_another_library_wrote(tmp_path, form):
    table = pd.DataFrame(TABLE).astype({"c": "category"}).assign(d=[0.1, np.inf, -2], e=True)
    rdata.write_rds(tmp_path / "table", table, file_format=form)
    assert lists(tmp_path / "table") == table.to_dict("list")
