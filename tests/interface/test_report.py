import re

import pandas as pd
import pytest

import symidm
from symidm.derivations.topics import TOPICS
from symidm.report.blocks import coverage_percent

FIGURES = {
    "trv": ["-3078.285747", "1791", "15.29", "Refuted: ", "took 2 runs, fewer than"],
    "idm": ["hazard_ratio", "Simulated data", "Effect ignored"],
    "prevalence": ["-53.0480", "0.0002 below", "2.958"],
    "risk-factors": ["0.25972", "0.64015", "our calibration", "25.18"],
    "partition": ["all data here are simulated", "Only incidence rises"],
}


@pytest.mark.slow_unless("risk-factors")
@pytest.mark.parametrize("topic", TOPICS)
def test_the_report_is_whole_and_needs_no_network(tmp_path, topic):
    report = symidm.reproduce(topic, out=tmp_path / "new", runs=2)
    assert report.verification.passed
    assert [file.name for file in report.path.parent.iterdir()] == ["report.html"]
    page = report.path.read_text("utf-8")

    for claim in TOPICS[topic]():
        block = page.split(f'id="{claim.id}"')[1].split('class="claim"')[0]
        assert f">{claim.expected}<" in block
        is_shown_once = claim.derived == claim.stated
        assert ("letter for letter" in block) is is_shown_once
        formula = block.split('<div class="formula">')[1]
        assert "<math" in formula
        assert is_shown_once or re.search("<mo[^>]*>[=\N{NOT EQUAL TO}]</mo>", formula)
        assert not re.search(r'class="unread"|>\\', block)  # source that could not be typeset
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    assert not re.search(r"<script|@import|url\(", page)
    assert [figure for figure in FIGURES.get(topic, []) if figure not in page] == []


@pytest.mark.slow
def test_a_callback_hears_of_each_claim(tmp_path):
    steps = []
    symidm.reproduce(
        "risk-factors", out=tmp_path, progress=lambda title: lambda *n: steps.append((title, *n))
    )
    count = len(TOPICS["risk-factors"]())
    assert steps == [("Claims", done, count) for done in range(1, count + 1)]


def test_few_runs_are_counted_and_get_no_error_of_zero():
    rows = pd.DataFrame({"coverage": [1.0, 0.9], "coverage_mcse": [0.0, 0.01], "runs": 10})
    assert coverage_percent(rows) == ["100 (10 of 10)", "90 (9 of 10)"]
    assert coverage_percent(rows.assign(runs=1000))[1] == "90.0 ± 1.0"
