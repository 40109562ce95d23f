import doctest
import re
from pathlib import Path

import pytest

import symidm

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda page: page.name
)
def test_examples_print_what_is_shown(page):
    text = "".join(blocks(page, "pycon")).replace("\n\n", "\n<BLANKLINE>\n")
    test = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed


def test_the_example_model_projects(tmp_path):
    (tmp_path / "model.toml").write_text(blocks(ROOT / "docs/data.md", "toml")[0])
    table = symidm.project(symidm.load_model(tmp_path / "model.toml"), 70, years=2020).table
    assert 0.05 < table["prevalence"][0] < 0.5


def test_the_example_hazard_fits(tmp_path, mgus2):
    (tmp_path / "my.toml").write_text(blocks(ROOT / "docs/data.md", "toml")[1])
    own, bundled = (symidm.load_model(source) for source in (tmp_path / "my.toml", "makeham"))
    assert symidm.fit_trv(mgus2, baseline=own).loglik == pytest.approx(
        symidm.fit_trv(mgus2, baseline=bundled).loglik
    )


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_ci_runs_the_readmes_test_command():
    assert blocks(ROOT / "README.md", "sh")[1].strip() in (ROOT / ".ci/run").read_text()
