"""An illness-death model in a saved fit's file."""

from itertools import combinations
from typing import Any

import numpy as np

from symidm.numeric.covariates.design import Design
from symidm.numeric.fitting.parameters import Parameter
from symidm.numeric.fitting.random_effects import Loading
from symidm.numeric.fitting.regression import Formulas, Regression
from symidm.numeric.fitting.three_effects import COUPLINGS
from symidm.numeric.idm.averaging import Coupled, Effects, loadings_of
from symidm.numeric.idm.model import Model
from symidm.numeric.idm.onset_effects import over_onset
from symidm.numeric.results.saved.coefficients import Coefficients, Names
from symidm.numeric.results.saved.hazards import read_hazard, written_hazard
from symidm.numeric.results.saved.node import Node
from symidm.symbolic.models.effects import PAIRS
from symidm.symbolic.models.idm import CLOCKS, NO_TRANSITION, TRANSITIONS


def written_model(model: Model, effects: Effects, names: Names) -> dict[str, Any]:
    transitions = {
        TRANSITIONS[i]: written_hazard([model.regressions[i]], model.designs[i], names)
        | {"typical_time": float(model.typical_times[i])}
        for i in model.present
    }
    random = _written_effects(model, effects, names)
    return {"clock": model.clock, "transitions": transitions, "random_effects": random}


def _written_effects(model: Model, effects: Effects, names: Names) -> dict[str, Any] | None:
    if model.frailty is not None:
        return {"distribution": "gamma", "sd": names(model.frailty, "frailty_sd")}
    if not effects:
        return None
    loadings = []
    for one in loadings_of(effects):
        pairs = zip(TRANSITIONS, model.regressions, strict=True)
        acted = [name for name, r in pairs if r.formulas.effect_slot[0] in one.shifts]
        acted = [name for name in acted if TRANSITIONS.index(name) in model.present]
        name = names(one.position, f"{','.join(acted)}:loading{one.factor + 1}")
        loadings.append({"coefficient": name, "factor": one.factor + 1, "transitions": acted})
    couplings = None
    if isinstance(effects, Coupled):
        couplings = {
            f"{i + 1},{j + 1}": names(effects.couplings[slot], f"coupling{i + 1},{j + 1}")
            for (i, j), slot in zip(PAIRS, COUPLINGS, strict=True)
            if slot in effects.couplings
        }
    return {"distribution": "normal", "loadings": loadings, "couplings": couplings}


def read_model(
    node: Node, coefficients: Coefficients, parameters: tuple[Parameter, ...]
) -> tuple[Model, Effects]:
    regressions, designs, times = [], [], []
    for name in TRANSITIONS:
        own = node["transitions"][name] if name == "01" else node["transitions"].get(name)
        if own:
            (regression,), design = read_hazard(own, coefficients, f"{name}:")
        else:
            regression = Regression(Formulas(NO_TRANSITION, False, f"{name}:"), (), (), np.zeros(0))
            design = Design(None, {}, {})
        with own.checked():
            designs.append(over_onset(design) if name == "12" else design)
        regressions.append(regression)
        times.append(own["typical_time"].number(1e-150) if own else 1.0)
    effects: Effects = ()
    random, frailty = node["random_effects"], None
    if random and random["distribution"].choice(("gamma", "normal")) == "gamma":
        frailty = coefficients(random["sd"])
    elif random:
        pairs = zip(TRANSITIONS, regressions, strict=True)
        present = {name: r for name, r in pairs if r.baseline}
        effects = _read_normal(random, coefficients, present)
    clock = node["clock"].choice(CLOCKS)
    model = Model(clock, tuple(designs), tuple(regressions), parameters, tuple(times), frailty)
    moved = {slot for one in loadings_of(effects) for slot in one.shifts}
    acted = [i for i, r in enumerate(regressions) if r.formulas.effect_slot[0] in moved]
    return model.with_effect_slots(acted), effects


def _read_normal(node: Node, coefficients: Coefficients, present: dict[str, Regression]) -> Effects:
    loadings, coupled = [], bool(node["couplings"])
    for each in node["loadings"].items():
        factor = each["factor"].whole(1, 3) - 1
        acted = [name.choice(present) for name in each["transitions"].items()]
        sound = acted == [TRANSITIONS[factor]] if coupled else acted
        each["transitions"].require(sound, "that of its factor" if coupled else "some transitions")
        slots = ((present[name].formulas.effect_slot, present[name].sign) for name in acted)
        shifts = {slot: sign * shift for (slot, shift), sign in slots}
        name = each["coefficient"]
        loadings.append(Loading(name.text(), coefficients(name), factor, shifts))
    factors = sorted({loading.factor for loading in loadings})
    numbered = factors and (coupled or factors[-1] < len(factors))
    node["loadings"].require(numbered, "a list whose factors are numbered from 1 on")
    if not coupled:
        return tuple(loadings)
    couplings, precision = {}, np.eye(3)
    for i, j in combinations(factors, 2):
        at = couplings[COUPLINGS[PAIRS.index((i, j))]] = coefficients(
            node["couplings"][f"{i + 1},{j + 1}"]
        )
        precision[i, j] = precision[j, i] = -coefficients.values[at]
    sound = len(node["couplings"].entries()) == len(couplings)
    node["couplings"].require(
        sound and np.linalg.eigvalsh(precision)[0] > 0, "partial correlations"
    )
    return Coupled(tuple(loadings), couplings)
