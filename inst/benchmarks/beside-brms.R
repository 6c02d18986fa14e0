# One model timed beside brms and lmer(), with microbenchmark if it is installed and with bench otherwise.
library(suffbayes)

formula <- Reaction ~ Days + (Days | Subject)
sleep <- lme4::sleepstudy
# brms compiles first, which takes a minute or so and is not timed.
compiled <- brms::brm(formula, sleep, chains = 0)

calls <- alist(
  suffbayes = fit_suff(formula, sleep, cores = 2),
  brms = update(compiled, chains = 4, cores = 2, refresh = 0),
  lmer = lme4::lmer(formula, sleep)
)
if (requireNamespace("microbenchmark", quietly = TRUE)) {
  print(microbenchmark::microbenchmark(list = calls, times = 5))
} else {
  print(bench::mark(exprs = calls, iterations = 5, check = FALSE, memory = FALSE, filter_gc = FALSE)[1:4])
}
