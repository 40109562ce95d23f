"""Steps of calculus for the `rules` of a `Claim`. Each leaves alone what it cannot justify."""

from symidm.symbolic.proofs.rules import (
    ByParts,
    ChangeVariable,
    ExponentialIntegral,
    FundamentalTheorem,
    Integrate,
    Leibniz,
    LHopital,
    Merge,
    Reflect,
    Shift,
    Split,
    SwapOrder,
    TakeLimit,
)

__all__ = [
    "ByParts",
    "ChangeVariable",
    "ExponentialIntegral",
    "FundamentalTheorem",
    "Integrate",
    "LHopital",
    "Leibniz",
    "Merge",
    "Reflect",
    "Shift",
    "Split",
    "SwapOrder",
    "TakeLimit",
]
