"""The built-in claims by topic."""

from collections.abc import Callable, Iterable
from functools import partial
from types import ModuleType

from symidm.derivations import covariate_bases, families, flexible, primitives
from symidm.derivations.idm import (
    claims as idm,
    effects_claims,
    exports as idm_exports,
    frailty_claims,
)
from symidm.derivations.partition import (
    claims as partition,
    exports as partition_exports,
    survival_claims,
)
from symidm.derivations.prevalence import (
    claims as prevalence,
    exports as prevalence_exports,
    population_claims,
)
from symidm.derivations.risk_factors import claims as risk_factors
from symidm.derivations.trv import claims as trv, exports as trv_exports
from symidm.symbolic.errors import InputError
from symidm.symbolic.proofs.claims import Claim

MODULES = {
    "trv": [trv, trv_exports],
    "idm": [idm, idm_exports, effects_claims, frailty_claims],
    "prevalence": [prevalence, prevalence_exports, population_claims],
    "risk-factors": [risk_factors],
    "partition": [partition, partition_exports, survival_claims],
    "families": [families, flexible, covariate_bases, primitives],
}


def _claims_in(modules: Iterable[ModuleType]) -> list[Claim]:
    return [claim for module in modules for claim in module.claims()]


TOPICS: dict[str, Callable[[], Iterable[Claim]]] = {
    topic: partial(_claims_in, modules) for topic, modules in MODULES.items()
}


def chosen_topics(topic: str | None) -> list[str]:
    if topic is not None and topic not in TOPICS:
        raise InputError(f"Unknown topic {topic!r}. Choose one of: {', '.join(TOPICS)}.")
    return list(TOPICS) if topic is None else [topic]


def claims_on(topic: str | None) -> list[Claim]:
    return [claim for name in chosen_topics(topic) for claim in TOPICS[name]()]
