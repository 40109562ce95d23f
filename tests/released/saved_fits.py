"""Saved fits as releases wrote them, each beside the predictions of the fit that it came from.

`python -m released.saved_fits` in this folder's parent adds those that are not there yet. A file
that is there is never written again. Its predictions are, if they prove to have been wrong.
"""

import json
from pathlib import Path

import fits

FOLDER = Path(__file__).with_name("fits")


def as_data(fit):
    """Each table's numbers, by column."""
    wanted = "estimate", "se", "lower", "upper", "prevalence", "odds"
    return {
        name: {k: [None if x != x else x for x in table[k].tolist()] for k in wanted if k in table}
        for name, table in fits.predictions(fit).items()
    }


if __name__ == "__main__":
    for name in fits.NAMES:
        if not (path := FOLDER / f"{name}.json").exists():
            fits.fit_named(name).save(path)
            expected = json.dumps(as_data(fits.fit_named(name)))
            (FOLDER / "predictions" / path.name).write_text(expected + "\n")
