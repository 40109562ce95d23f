import pytest

import symidm
from symidm import InputError, load_model, project

RATES = '[rates]\nmortality_well = "0.02"\nmortality_ill = "2*mortality_well"\n'


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "model.toml").write_text(text, encoding)
    return load_model(tmp_path / "model.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_awkward_names_work(tmp_path, encoding):
    text = (
        RATES
        + 'incidence = "lambda*beta^I*E"\n[parameters]\nlambda = 0.1\nbeta = 0.5\nI = 2\nE = 0.8\n'
    )
    assert project(written(tmp_path, text, encoding), 10).table["odds"][0] == pytest.approx(0.2)


def test_a_sample_comes_from_a_file_beside_the_model(tmp_path):
    (tmp_path / "people.csv").write_text("id,level\n1,2\n2,2\n")
    factor = '[risk_factors.z]\ndistribution = "sample"\nfile = "people.csv"\ncolumn = "level"\n'
    model = written(tmp_path, RATES + 'incidence = "z/100"\n' + factor)
    assert project(model, 10).table["odds"][0] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RATES + 'incidence = "print(1)"', "'incidence'.*'print' is not one of the functions"),
        (RATES + 'incidence = "age.real"', "'incidence'.*not allowed"),
        (RATES + 'incidence = "9**9**9"', "'incidence'.*exponent"),
        (RATES + 'incidence = "0.1*agee"', "'incidence'.*'agee' is unknown"),
        (RATES + 'incidence = "a"\na = "b"\nb = "incidence"', "depend on each other"),
        (RATES + 'incidense = "0.1"', "'incidense' is unknown.*Did you mean 'incidence'"),
        (RATES + 'incidence = "duration"', "only mortality_ill can"),
        (RATES + "incidence = 0.1\nmortality = 0.1", "or else mortality and rate_ratio"),
        (RATES + "[parameters]\nage = 1", "'age' is used twice"),
        (RATES + '[parameters]\nk = "one"', "k must be a finite number"),
        (RATES + '[risk_factors.z]\ndistribution = "gamma"', "one of beta, normal"),
        (RATES + '[risk_factors.z]\ndistribution = "normal"\nmean = 1', "takes mean, sd"),
        (RATES + "[paramters]", "'paramters' is unknown. Did you mean 'parameters'"),
        (RATES + 'incidence = "onset"\nonsets = 0.1', "'onsets'.*has 'onset': is that a slip"),
        ("format = 2\n" + RATES, "format 2"),
        ("[rates", "not valid TOML"),
    ],
    ids=lambda value: value[-22:],
)
def test_bad_models_are_refused_by_name(tmp_path, text, message, capsys):
    with pytest.raises(InputError, match=r"model\.toml: .*" + message):
        written(tmp_path, text)
    assert not capsys.readouterr().out


@pytest.mark.parametrize("path", [r"C:\Users\me\life.csv", r"data\life.csv", r"new\table.csv"])
def test_a_path_with_backslashes_gets_a_hint_about_them(tmp_path, path):
    (tmp_path / "m.toml").write_text(f'[tables.mortality]\nfile = "{path}"\n')
    with pytest.raises(InputError, match=r"backslash.*single quotes") as refusal:
        symidm.load_model(tmp_path / "m.toml")
    assert "decimal" not in str(refusal.value)
