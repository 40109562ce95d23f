"""Labels for the ticks of an axis whose values are counts, shares or rates."""


def count(number: float, _: float) -> str:
    return f"{round(number, 12) + 0:,.10g}"  # a tick at 0 may be off by rounding


def per_cent(share: float, place: float) -> str:
    return count(100 * share, place) + "%"


def per_thousand(rate: float, place: float) -> str:
    return count(1000 * rate, place)
