"""Values with their errors, to first order, kept by source so that shared errors stay shared."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any

import numpy as np

from symidm.symbolic.compiler.kernels import OnJets
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import share_error

_share_error = OnJets(share_error, 2).value


def source_of(*columns: Array) -> str:
    """The same data give the same name, by whichever way they enter a model."""
    return blake2b(b"".join(column.tobytes() for column in columns), digest_size=12).hexdigest()


def sparse(weights: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """A matrix from its entries, which broadcast. Those in one place add up."""
    from scipy.sparse import csr_array

    weights, rows, columns = (a.ravel() for a in np.broadcast_arrays(weights, rows, columns))
    kept = weights != 0
    return csr_array((weights[kept], (rows[kept], columns[kept])), shape)


def from_dense(matrix: Array) -> Any:
    from scipy.sparse import csr_array

    return csr_array(matrix)


@dataclass(frozen=True, eq=False)
class Uncertain:
    values: Array
    loadings: Mapping[str, Any] = field(default_factory=dict)
    """For each source, a sparse matrix: how far each of its independent errors moves each value."""

    @staticmethod
    def independent(values: Array, errors: Array) -> "Uncertain":
        if not (errors := np.nan_to_num(errors)).any():
            return Uncertain(values)
        at = np.arange(len(values))
        diagonal = sparse(errors, at, at, (len(at), len(at)))
        return Uncertain(values, {source_of(values, errors): diagonal})

    @staticmethod
    def of_shares(shares: Array, people: Array) -> "Uncertain":
        """With binomial errors."""
        return Uncertain.independent(shares, _share_error(shares, people))

    def times(self, matrix: Any) -> "Uncertain":
        """A linear function of the values. The matrix is sparse."""
        return self.through(matrix, matrix @ self.values)

    def scaled(self, factors: Array) -> "Uncertain":
        """Each value times its own factor."""
        at = np.arange(len(factors))
        return self.times(sparse(factors, at, at, (len(at), len(at))))

    def placed(self, rows: Any, size: int) -> "Uncertain":
        """In those `rows`, among zeros."""
        return self.times(sparse(1.0, rows, np.arange(len(rows)), (size, len(rows))))

    def through(self, slopes: Any, values: Array) -> "Uncertain":
        """Any function of the values, given its results and their slopes."""
        return Uncertain(values, {name: slopes @ each for name, each in self.loadings.items()})

    def __add__(self, other: "Uncertain") -> "Uncertain":
        both = {k: v + self.loadings[k] for k, v in other.loadings.items() if k in self.loadings}
        return Uncertain(self.values + other.values, {**self.loadings, **other.loadings, **both})

    @property
    def se(self) -> Array:
        variances = (each.multiply(each).sum(axis=1) for each in self.loadings.values())
        return np.sqrt(sum(variances, np.zeros(len(self.values))))
