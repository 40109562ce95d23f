import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "examples"
PRINTS = {
    "generate_code.py": "log-likelihood -3078.285747",
    "own_claims.py": "2 claims: 1 proved, 1 refuted; none unexpected.",
    "own_hazard.py": "Gompertz: AIC 6162.6, gamma 2.64",
    "precise_values.py": "0.216694012648924000959139566934",
}


@pytest.mark.parametrize("script", sorted(path.name for path in FOLDER.glob("*.py")))
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(FOLDER / script), run_name="__main__")
    assert PRINTS[script] in capsys.readouterr().out
