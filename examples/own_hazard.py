"""Fit hazards of your own to the bundled cohort, and compare them by AIC."""

import symidm

cohort = symidm.load("mgus2")
makeham = symidm.hazard("a*exp(b*t) + c", {"a": "positive", "b": "real", "c": "positive"})
logistic = symidm.hazard("1 / (1 + exp(-a - b*t))", {"a": "real", "b": "real"})  # by quadrature

for name, baseline in {"Gompertz": "gompertz", "Makeham": makeham, "logistic": logistic}.items():
    fit = symidm.fit_trv(cohort, baseline=baseline)
    print(f"{name}: AIC {fit.aic:.1f}, gamma {fit.parameters.loc['gamma', 'estimate']:.2f}")
