"""The tampered-lifetime likelihood in mpmath, a person at a time."""

import math

import mpmath as mp


def outcome(hazards, age, dead, onsets, gammas, speed=1, tampering="lifetime"):
    """The density or the survival at `age`, stepping through the stages."""
    cumulative, hazard = hazards
    effective, total, previous, gamma = 0, 0, 0, 1
    passed = [(y, g) for y, g in zip(onsets, gammas, strict=False) if y <= age]
    for boundary, following in [*passed, (age, None)]:
        effective += gamma * (boundary - previous)
        total += gamma * (cumulative(speed * boundary) - cumulative(speed * previous))
        previous, gamma = boundary, following or gamma
    if tampering == "lifetime":
        total, age = cumulative(speed * effective), effective
    return mp.exp(-total) * (gamma * speed * hazard(speed * age) if dead else 1)


def loglik(person, hazards, gammas, speed=1, tampering="lifetime", prior=lambda y: 1):
    entry, exit, left, right = (
        mp.mpf(person[name]) for name in ("entry", "exit", "onset_left", "onset_right")
    )
    later = [] if math.isnan(person.get("second", math.nan)) else [mp.mpf(person["second"])]

    def probability(age, dead):
        def given(*onsets):
            return outcome(hazards, age, dead, onsets, gammas, speed, tampering)

        if mp.isnan(right):
            return given()
        if left == right:
            return given(left, *later)
        cuts = [left, age, right] if left < age < right else [left, right]
        return mp.quad(lambda y: prior(y) * given(y, *later), cuts, maxdegree=3)

    return mp.log(probability(exit, person["dead"]) / probability(entry, 0))
