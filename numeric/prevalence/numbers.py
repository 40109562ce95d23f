"""The numbers well and ill, as logarithms, and the odds and prevalence that follow from them."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from symidm.numeric.integration.log_integral import log_integral
from symidm.symbolic.compiler.kernels import Jet, OnJets
from symidm.symbolic.expressions.stable import Array
from symidm.symbolic.models.prevalence import logarithm, number_ill, numbers_of, odds_of

_log_odds = OnJets(lambda well, ill: logarithm(odds_of(sp.exp(well), sp.exp(ill))), 2)
_log_ill = OnJets(lambda well, odds: logarithm(number_ill(sp.exp(well), sp.exp(odds))), 2)
_log_well_among = OnJets(lambda alive, p: logarithm(numbers_of(sp.exp(alive), p)[0]), 2)
_log_ill_among = OnJets(lambda alive, p: logarithm(numbers_of(sp.exp(alive), p)[1]), 2)


class LogNumbers(NamedTuple):
    well: Jet
    ill: Jet

    @staticmethod
    def from_odds(log_well: Jet, log_odds: Jet, order: int = 0) -> "LogNumbers":
        return LogNumbers(log_well, _log_ill(log_well, log_odds, order=order))

    @staticmethod
    def from_prevalence(log_alive: Jet, prevalence: Jet, order: int = 0) -> "LogNumbers":
        return LogNumbers(
            _log_well_among(log_alive, prevalence, order=order),
            _log_ill_among(log_alive, prevalence, order=order),
        )

    def mixed(self, log_weights: Array, order: int = 0) -> "LogNumbers":
        """Summed over the first axis: the levels of the risk factors, or the ages in a band."""
        return LogNumbers(*(log_integral(jet, log_weights, order) for jet in self))

    def log_odds(self, order: int = 0) -> Jet:
        return _log_odds(*self, order=order)

    @property
    @np.errstate(invalid="ignore")
    def log_alive(self) -> Array:
        return np.logaddexp(self.well.value, self.ill.value)
