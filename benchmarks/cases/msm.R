# Constant rates by msm. For each line of input: the seconds that a fit took, and its log-likelihood.
visits <- read.csv(commandArgs(trailingOnly = TRUE)[1])
start <- rbind(c(0, 0.04, 0.04), c(0, 0, 0.15), c(0, 0, 0))
input <- file("stdin", "r")
while (length(readLines(input, 1))) {
  began <- Sys.time()
  fit <- msm::msm(state ~ age, person, visits, start, deathexact = 3, censor = 4,
                  censor.states = c(1, 2), control = list(reltol = 1e-12, fnscale = nrow(visits)))
  cat(sprintf("%.6f %.10f\n", difftime(Sys.time(), began, units = "secs"), -fit$minus2loglik / 2))
  flush(stdout())
}
