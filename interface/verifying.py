"""`verify`: built-in claims or a user's, from wherever they are."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from symidm.claim_files import load_claims
from symidm.derivations.topics import TOPICS, claims_on
from symidm.numeric.results.files_in_use import keeping_files_apart, note_output
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.progress import Progress
from symidm.symbolic.proofs.claims import Claim
from symidm.symbolic.proofs.derivation import Derivation
from symidm.verification import Verification, check_all, steps_of
from symidm.writing import require_writable, whole_file

Source = str | os.PathLike[str] | Claim | Derivation | Iterable[Claim | Derivation] | None


def verify(
    claims: Source = None,
    *,
    report: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Verification:
    """Give each claim its verdict: proved, checked, refuted or undecided.

    Args:
        claims: A `Claim`, a `Derivation` or several; a built-in topic; or the path of a ``.py``
            file of claims, which is run. By default, all built-in claims.
        report: An HTML file to write, with each claim typeset.
        progress: Called with the claims done, and their number.
    """
    with keeping_files_apart():
        if report is not None:
            require_writable(report)
            note_output(report, "The report")
        chosen = _gather(claims)
    if twice := [
        name for name, count in Counter(c.id for c in steps_of(chosen)).items() if count > 1
    ]:
        raise InputError(f"Two claims have the id {twice[0]!r}. Give each its own.")
    if report is None:
        return check_all(chosen, progress)
    from symidm.report.page import claims_page

    verification = check_all(chosen, progress)
    with whole_file(report) as stream:
        stream.write(claims_page(verification).encode())
    return verification


def _gather(source: Source) -> Sequence[Claim | Derivation]:
    if isinstance(source, str | os.PathLike) and Path(source).suffix == ".py":
        return load_claims(Path(source))
    if source is None or (isinstance(source, str) and source in TOPICS):
        return claims_on(source)
    if isinstance(source, str | os.PathLike):
        raise InputError(
            f"Unknown topic {str(source)!r}. Choose one of {', '.join(TOPICS)}, or a .py file."
        )
    is_several = isinstance(source, Iterable) and not isinstance(source, Derivation)
    claims: list[Any] = list(source) if is_several else [source]  # type: ignore[arg-type]
    if not claims or not all(isinstance(claim, Claim | Derivation) for claim in claims):
        raise InputError(f"Expected one or more Claims, not {shown(source)}.")
    return claims
