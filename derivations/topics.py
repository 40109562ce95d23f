"""The built-in claims by topic."""

from collections.abc import Callable, Iterable

from symidm.derivations import families
from symidm.derivations.idm import claims as idm
from symidm.derivations.partition import claims as partition
from symidm.derivations.prevalence import claims as prevalence
from symidm.derivations.risk_factors import claims as risk_factors
from symidm.derivations.trv import claims as trv
from symidm.symbolic.errors import InputError
from symidm.symbolic.proofs.claims import Claim

TOPICS: dict[str, Callable[[], Iterable[Claim]]] = {
    "trv": trv.claims,
    "idm": idm.claims,
    "prevalence": prevalence.claims,
    "risk-factors": risk_factors.claims,
    "partition": partition.claims,
    "families": families.claims,
}


def chosen_topics(topic: str | None) -> list[str]:
    if topic is not None and topic not in TOPICS:
        raise InputError(f"Unknown topic {topic!r}. Choose one of: {', '.join(TOPICS)}.")
    return list(TOPICS) if topic is None else [topic]


def claims_on(topic: str | None) -> list[Claim]:
    return [claim for name in chosen_topics(topic) for claim in TOPICS[name]()]
