# The samplers. Each takes a workload and gives `run`, the call that is timed, and `draws`, which gives a fit's draws
# under our names. A run keeps 1,000 draws from each of 4 chains, after the sampler's default warm-up.

our_sampler <- function(w) {
  force(w)
  list(
    run = function(seed, cores) {
      fit_suff(w$formula, w$data, w$family, w[["prior"]], cov_by = w$cov_by, cores = cores, seed = seed)
    },
    draws = parameter_draws
  )
}

rstanarm_sampler <- function(w) {
  library(rstanarm)
  fit <- if (has_groups(w)) rstanarm::stan_glmer else rstanarm::stan_glm
  wide <- rstanarm::normal(0, 10 * w$scale)
  list(
    run = function(seed, cores, ...) {
      fit(
        w$formula, data = w$data, family = w$family, prior = wide, prior_intercept = wide,
        prior_aux = rstanarm::exponential(1 / w$scale), cores = cores, refresh = 0, seed = seed, ...
      )
    },
    draws = function(fit) {
      draws <- as.array(fit)
      names <- dimnames(draws)[[3L]]
      dimnames(draws)[[3L]] <- ifelse(names == "sigma", names, paste0("b_", gsub("[()]", "", names)))
      draws[, , !startsWith(names, "b["), drop = FALSE]
    }
  )
}

new_folder <- function() {
  folder <- tempfile("compiled")
  dir.create(folder)
  folder
}

# Debugging information, which some builds of R ask for, slows the compiler and does nothing for the program.
omit_debugging <- function() {
  path <- tempfile("Makevars")
  writeLines(c(sprintf("include %s", tools::makevars_user()), sprintf("CXX%sFLAGS += -g0", c("", 14, 17, 20))), path)
  Sys.setenv(R_MAKEVARS_USER = path)
}

# Compiles each program once, and keeps it in `folder` for other sessions: list(model, seconds).
# The signal makes be_session() start over.
compile_once <- function(code, folder, compile) {
  path <- file.path(folder, digest::sha1(code))
  if (!file.exists(path)) {
    omit_debugging()
    time <- seconds(model <- compile)
    saveRDS(list(model = model, seconds = time), path, compress = FALSE)
    signalCondition(structure(list(), class = c("compiled", "condition")))
  }
  readRDS(path)
}

# brms's quickest way: `fit` spares it the writing and parsing of its program.
brms_sampler <- function(w, folder) {
  model <- list(w$formula, w$data, if (w$family$family == "binomial") brms::bernoulli() else w$family, w[["prior"]])
  code <- do.call(brms::make_stancode, setNames(model, c("", "data", "family", "prior")))
  built <- compile_once(code, folder, do.call(brms::brm, c(model, chains = 0)))
  empty <- do.call(brms::brm, c(model, empty = TRUE))
  empty$fit <- built$model$fit
  list(
    compile = built$seconds,
    run = function(seed, cores, ...) brms::brm(fit = empty, cores = cores, refresh = 0, seed = seed, silent = 2, ...),
    draws = parameter_draws
  )
}

# The time includes making the statistics. `by_row` asks the two-group program to read the rows instead.
stan_sampler <- function(w, folder, by_row = FALSE) {
  code <- readLines(file.path(here, "stan", paste0(w$program, ".stan")))
  built <- compile_once(code, folder, rstan::stan_model(model_code = code))
  list(
    compile = built$seconds,
    run = function(seed, cores, ...) {
      rstan::sampling(built$model, stan_data(w, by_row), cores = cores, refresh = 0, seed = seed, ...)
    },
    draws = function(fit) {
      names <- stan_names(w)
      draws <- as.array(fit)[, , names(names), drop = FALSE]
      dimnames(draws)[[3L]] <- names
      draws
    }
  )
}

samplers <- list(
  brms = brms_sampler,
  rstanarm = function(w, folder) rstanarm_sampler(w),
  `Stan, statistics` = stan_sampler,
  `Stan, rows` = function(w, folder) stan_sampler(w, folder, by_row = TRUE)
)
