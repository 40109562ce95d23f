"""A formula, a projection and a log-likelihood, each to 30 correct digits."""

import symidm

life = symidm.formula("trv.residual_life")
print(life.evaluate({"onset": 60, "alpha": "1e-5", "beta": "0.105", "gamma": "1.2"}, digits=30))

print(symidm.project(symidm.load_model("duration"), [50, 70], years=100, digits=30))

fit = symidm.fit_trv(symidm.load("mgus2"))
print(fit.precise_loglik(30, {"log_alpha": -6.7, "beta": 0.055, "gamma": 2.6}))
