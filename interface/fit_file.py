"""`load_fit`: a fit from the file that its `save` wrote."""

import os
from pathlib import Path

from symidm.numeric.excess.result import ExcessFit
from symidm.numeric.idm.result import IdmFit
from symidm.numeric.prevalence.fit import PrevalenceFit
from symidm.numeric.results.saved.document import parsed
from symidm.numeric.results.saved.node import Damaged
from symidm.numeric.trv.result import TrvFit
from symidm.symbolic.errors import InputError, shown

_KINDS = {kind._kind: kind for kind in (TrvFit, IdmFit, ExcessFit, PrevalenceFit)}
_MOST_BYTES = 100 << 20  # a covariance of 2,000 coefficients


def load_fit(path: str | os.PathLike[str]) -> TrvFit | IdmFit | ExcessFit | PrevalenceFit:
    """Read a saved fit. It gives what the original gave, but for what needs the data.

    The file is JSON, and nothing in it is run.

    Raises:
        InputError: The file is missing or damaged, or a newer symidm wrote it.
    """
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"Expected the path of a saved fit, not {shown(path)}.")
    try:
        with Path(path).open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise InputError(f"It has over {_MOST_BYTES >> 20} MB, which no saved fit has.")
        root = parsed(content)
        return _KINDS[root["kind"].choice(_KINDS)]._loaded(root)
    except OSError as error:
        reason = f"{error.strerror}."
    except Damaged as error:
        reason = f"It is damaged, or is from a newer symidm: {error}"
    except InputError as error:
        reason = error.note
    except RecursionError:
        reason = "It is damaged: a formula is nested too deeply."
    raise InputError(reason).about(f"Cannot load {path}")
