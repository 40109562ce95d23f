"""A formula as a function of arrays."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from symidm.symbolic.compiler.kernels import compile_kernel
from symidm.symbolic.expressions import stable
from symidm.symbolic.expressions.primitives import Primitive, integral_from_zero
from symidm.symbolic.expressions.rewriting import stabilised
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.formulas.abbreviation import abbreviated
from symidm.symbolic.formulas.codegen.languages import LANGUAGES
from symidm.symbolic.formulas.statement import Statement

_IN_KERNELS = Primitive, sp.exp, sp.log, sp.Abs, sp.Max, sp.Min, sp.Piecewise
_NAME = "in_float64_of_formula"


def in_float64(statement: Statement) -> Callable[[Mapping[sp.Symbol, Array]], Array]:
    """By a kernel where that can be, and otherwise by the code that is generated for NumPy."""
    if not statement.has(abbreviated, integral_from_zero):
        expression = stabilised(statement.expression)
        if all(map(_suits_kernel, sp.preorder_traversal(expression))):
            kernel = compile_kernel(expression)
            return lambda arrays: kernel({s.name: array for s, array in arrays.items()}).value

    from scipy.special import erfc, gammaln

    # Only names that we made safe reach the source.
    namespace: dict[str, Any] = {}
    exec(LANGUAGES["numpy"].source({_NAME: replace(statement, derivatives=())}, None), namespace)
    quicker = stable.normal_hazard, stable.normal_cumulative_hazard
    namespace |= {"erfc": erfc, "lgamma": gammaln, **{each.__name__: each for each in quicker}}
    return lambda arrays: namespace[_NAME](*(arrays[a.symbol] for a in statement.arguments))


def _suits_kernel(node: sp.Basic) -> bool:
    if not isinstance(node, sp.Expr) or node.is_Add or node.is_Mul or node.is_Pow:
        return True
    if node.is_Atom:
        return bool(node.is_Symbol or node.is_Number or node in (sp.pi, sp.E))
    return isinstance(node, _IN_KERNELS)
