"""What every saved fit holds: its figures, its warnings, its coefficients and its parameters."""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from symidm.numeric.fitting.estimation import Estimate
from symidm.numeric.fitting.parameters import Constant, Parameter
from symidm.numeric.fitting.refinable import RefinableLikelihood
from symidm.numeric.results.profile_limits import KnownLimits
from symidm.numeric.results.saved.absent import ABSENT
from symidm.numeric.results.saved.coefficients import Coefficients, read_parameter
from symidm.numeric.results.saved.node import Node, extended
from symidm.symbolic.errors import InputError, shown
from symidm.symbolic.notes import Note, Option, Reader, as_note

_FORMAT, _MARK = 1, "symidm fit"
_LEFT_OUT = "A warning is left out here, as it may name people."
_SHORT = 90  # characters, of a list or an object that stays on one line


class Reading(NamedTuple):
    root: Node
    coefficients: Coefficients
    parameters: tuple[Parameter, ...]
    kept: dict[str, Any]
    """To be filled, as `Fit._kept`."""


@dataclass(frozen=True)
class StoredEstimate(Estimate):
    plain_loglik: float = field(kw_only=True)

    @property
    def unpenalised(self) -> float:
        return self.plain_loglik


def written_notes(notes: Iterable[Note]) -> list[str]:
    """Of plain text, as a user may have put among the warnings, nobody knows what it names."""
    return [
        note.worded(Reader.SAVED_FIT) if isinstance(note, Note) else _LEFT_OUT for note in notes
    ]


def read_notes(node: Node) -> list[Note]:
    return [as_note(text, "saved") for text in node.texts()]


def written_marks(kind: str) -> dict[str, Any]:
    from importlib.metadata import version

    release = f"symidm {version('symidm')}"
    return {"file": _MARK, "format": _FORMAT, "written_by": release, "kind": kind}


def written_figures(found: Estimate) -> dict[str, Any]:
    rivals = (
        {"loglik": rival.unpenalised, "parameters": [*map(extended, rival.values().values())]}
        for rival in found.rivals
    )
    return {
        "loglik": found.unpenalised,
        "penalised_loglik": found.penalised,
        "degrees_of_freedom": found.degrees,
        "effective_parameters": [{"name": k, "value": v} for k, v in found.smoothing.items()],
        "quadrature_error": float(found.unit * found.quadrature_error),
        "robust_errors": found.robust or None,
        "starts": found.starts,
        "rivals": list(rivals),
    }


def read_estimate(root: Node, coefficients: Coefficients) -> Estimate:
    entries = root["parameters"].named().values()
    parameters = tuple(read_parameter(each, coefficients) for each in entries)
    root["parameters"].require(parameters, "a list of parameters")
    held = {p.position for p, each in zip(parameters, entries, strict=True) if each["fixed"].flag()}
    loglik, penalised = root["loglik"].number(), root["penalised_loglik"]
    height = penalised.number() if penalised else loglik
    degrees = root["degrees_of_freedom"]
    shared: dict[str, Any] = {
        "refinable": RefinableLikelihood(ABSENT, penalty=ABSENT if penalised else None),
        "level": 0,
        "free": tuple(at for at in range(len(coefficients.names)) if at not in held),
        "coefficients": coefficients.values,
        "covariance": coefficients.covariance,
        "loglik": height,
        "quadrature_error": root["quadrature_error"].number(0),
        "degrees": degrees.whole() if type(degrees.value) is int else degrees.number(0),
    }

    def rival(node: Node) -> Estimate:
        pairs = zip(parameters, node["parameters"].items(len(parameters)), strict=True)
        own = tuple(Parameter(p.name, None, formula=Constant(v.extended())) for p, v in pairs)
        return StoredEstimate(**shared, parameters=own, plain_loglik=node["loglik"].number())

    smoothing = root["effective_parameters"].named()
    return StoredEstimate(
        **shared,
        parameters=parameters,
        plain_loglik=loglik,
        rivals=tuple(map(rival, root["rivals"].items())),
        starts=root["starts"].whole(1),
        robust=root["robust_errors"].text() if root["robust_errors"] else "",
        smoothing={name: each["value"].number() for name, each in smoothing.items()},
    )


def written_profiles(name: str, known: KnownLimits, profiled: Collection[str]) -> dict[str, Any]:
    """Only the `profiled` parameters have them."""
    limits = [
        {
            "level": level,
            "linked": [*map(extended, map(float, ends))],
            "warning": doubt and doubt.worded(Reader.SAVED_FIT),
        }
        for (own, level), (ends, doubt) in sorted(known.items())
        if own == name
    ]
    return {"profile_limits": limits} if name in profiled else {}


def read_profiles(root: Node) -> KnownLimits:
    found = {}
    for name, parameter in root["parameters"].named().items():
        for each in limits.items() if (limits := parameter.get("profile_limits")) else ():
            low, high = ends = [end.extended() for end in each["linked"].items(2)]
            each["linked"].require(not low > high, "a lower and an upper limit")
            doubt = as_note(each["warning"].text(), "saved") if each["warning"] else None
            found[name, each["level"].number(0)] = ends, doubt
    return found


def as_text(value: Any, indent: str = "") -> str:
    """JSON that people can read: a list of numbers, or anything short, takes one line."""
    flat, deeper = json.dumps(value, allow_nan=False), indent + "  "
    if len(flat) <= _SHORT or not isinstance(value, Mapping | list):
        return flat
    if isinstance(value, Mapping):
        lines = [f"{json.dumps(key)}: {as_text(each, deeper)}" for key, each in value.items()]
    elif all(isinstance(each, int | float) for each in value):
        return flat
    else:
        lines = [as_text(each, deeper) for each in value]
    return f"{flat[0]}\n{deeper}" + f",\n{deeper}".join(lines) + f"\n{indent}{flat[-1]}"


def parsed(content: bytes | str) -> Node:
    """A file of a format that this release reads."""

    def each_key_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        Node(None, "An object").require_distinct([key for key, _ in pairs])
        return dict(pairs)

    try:
        root = Node(json.loads(content, object_pairs_hook=each_key_once))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(f"It is cut short, or is not JSON: {reason}.") from None
    if not (isinstance(root.value, dict) and root.get("file").value == _MARK):
        raise InputError(
            Note(
                "not_a_saved_fit",
                "It is not a saved fit.",
                "Those are written by {saving}, and not by {printing}.",
                saving=Option("--save FILE", "fit.save(path)"),
                printing=Option("--json", "to_dict()"),
            )
        )
    if (version := root["format"].whole(1)) > _FORMAT:
        raise InputError(
            f"It has format {version}, written by {shown(root.get('written_by').value)}, and this "
            f"symidm reads format {_FORMAT}. Install a newer symidm."
        )
    root["written_by"].text()
    return root
