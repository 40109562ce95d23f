"""Write a likelihood as source that needs no symidm, and use the NumPy version with SciPy."""

import runpy
from pathlib import Path

from scipy.optimize import minimize

import symidm

term = symidm.formula("trv.loglik")
for lang, suffix in {"numpy": "py", "c": "c", "r": "R", "stan": "stan", "latex": "tex"}.items():
    Path(f"trv_loglik.{suffix}").write_text(term.code(lang))

loglik = runpy.run_path("trv_loglik.py")["trv_loglik"]
people = symidm.load("mgus2")[["entry", "exit", "dead", "onset"]].to_numpy().T


def negative(order):
    """0 is the value, 1 the gradient and 2 the Hessian."""
    return lambda parameters: -loglik(*people, *parameters)[order].sum(axis=0)


found = minimize(
    negative(0), [-7, 0.06, 2], jac=negative(1), hess=negative(2), method="trust-exact"
)
print(f"log-likelihood {-found.fun:.6f}")
