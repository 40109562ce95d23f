"""With SYMIDM_REDRAW=1, the tutorials' pictures are replaced by those that their code draws."""

import os
import re
import shutil

import pytest

import symidm

from pages import PAGES, ROOT, blocks_of, follow, is_tutorial


def blocks(page, language):
    return [block.text for block in blocks_of(page) if block.language == language]


@pytest.mark.slow_if("trend", "cases", "colon", "cohort-models", "partition")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "pycon") or blocks(p, "console")], ids=lambda p: p.name
)
def test_examples_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(page)
    if is_tutorial(page):
        pictures = re.findall(r"!\[[^]]*\]\(([^)]*)\)", page.read_text("utf-8"))
        drawn = [name for name in pictures if (tmp_path / name).exists()]
        assert drawn, "A tutorial shows a picture that its own code draws."
        for name in drawn if os.environ.get("SYMIDM_REDRAW") else ():
            shutil.copy(tmp_path / name, page.parent)


@pytest.mark.parametrize(
    "block",
    [
        "pycon\n>>> 1 + 1\n3",
        "console\n$ symidm --version\nsomething else",
        "console\n$ symidm verify nothing\nError: ...",
    ],
)
def test_a_wrong_example_is_noticed(block, tmp_path):
    (page := tmp_path / "page.md").write_text(f"```{block}\n```\n")
    with pytest.raises(AssertionError):
        follow(page)


def test_the_example_model_projects(tmp_path):
    (tmp_path / "model.toml").write_text(blocks(ROOT / "docs/formulas.md", "toml")[0])
    table = symidm.project(symidm.load_model(tmp_path / "model.toml"), 70, years=2020).table
    assert 0.05 < table["prevalence"][0] < 0.5


def test_the_example_hazard_fits(tmp_path, mgus2):
    (tmp_path / "my.toml").write_text(blocks(ROOT / "docs/formulas.md", "toml")[1])
    own, bundled = (symidm.load_model(source) for source in (tmp_path / "my.toml", "makeham"))
    assert symidm.fit_trv(mgus2, baseline=own).loglik == pytest.approx(
        symidm.fit_trv(mgus2, baseline=bundled).loglik
    )


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            if target.startswith("https://"):
                continue
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
                    for heading in headings
                ], f"{page.name}: {target}#{anchor}"


def test_ci_runs_the_readmes_test_command():
    assert blocks(ROOT / "README.md", "sh")[1].strip() in (ROOT / ".ci/run").read_text()
