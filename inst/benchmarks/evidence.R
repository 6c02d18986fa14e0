# Marginal likelihoods beside brms's: their time, and their spread over fits with different seeds.

evidence_models <- function() {
  slopes <- function(scale) set_prior(sprintf("normal(0, %g)", scale), class = "b")
  list(
    "mtcars, linear" = list(formula = mpg ~ wt + hp, data = datasets::mtcars, prior = slopes(10)),
    "sleepstudy, slopes in 18 groups" = list(
      formula = Reaction ~ Days + (Days | Subject), data = lme4::sleepstudy, prior = slopes(20)
    ),
    "Gcsemv, slopes in 73 groups" = list(
      formula = written ~ gender + (gender | school), data = stats::na.omit(mlmRev::Gcsemv), prior = slopes(10)
    ),
    "epil, Poisson in 59 groups" = list(
      formula = y ~ lbase + trt + (1 | subject), data = MASS::epil, family = stats::poisson(), prior = slopes(1)
    )
  )
}

# One row of the log and the time for each seed. Fitting is not timed.
repeated_evidence <- function(fit_with, runs) {
  t(vapply(seq_len(runs), function(seed) {
    fit <- fit_with(seed)
    set.seed(seed)
    time <- seconds(found <- bridgesampling::bridge_sampler(fit, silent = TRUE))
    c(log = found$logml, time = time)
  }, numeric(2L)))
}

our_evidence <- function(name, runs) {
  model <- evidence_models()[[name]]
  repeated_evidence(function(seed) do.call(fit_suff, c(model, seed = seed)), runs)
}

brms_evidence <- function(name, runs, folder) {
  model <- c(evidence_models()[[name]], list(chains = 0, save_pars = brms::save_pars(all = TRUE)))
  compiled <- compile_once(name, folder, do.call(brms::brm, model))$model
  repeated_evidence(function(seed) stats::update(compiled, chains = 4, cores = 2, seed = seed, refresh = 0), runs)
}

time_evidence <- function(names = base::names(evidence_models()), runs = 10L) {
  folder <- new_folder()
  rows <- lapply(names, function(name) {
    ours <- in_new_session("our_evidence", name, runs)
    theirs <- in_new_session("brms_evidence", name, runs, folder)
    times <- c(stats::median(ours[, "time"]), stats::median(theirs[, "time"]))
    spreads <- c(stats::sd(ours[, "log"]), stats::sd(theirs[, "log"]))
    list(
      Model = name, Time = duration(times[1L]), "brms's over ours" = ratio(times[2L] / times[1L]),
      Log = sprintf("%.3f", mean(ours[, "log"])), "brms's log" = sprintf("%.3f", mean(theirs[, "log"])),
      SD = figure(spreads[1L]), "brms's SD" = figure(spreads[2L])
    )
  })
  list(evidence = markdown_table(rows))
}
