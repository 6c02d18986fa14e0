# Programs, as R functions and as Stan text: their time against the rows, and beside the same programs in rstan.

time_program_rows <- function() {
  one <- function(rows) {
    x <- matrix(stats::rnorm(rows * 10), rows)
    y <- c(x %*% seq_len(10L)) + stats::rnorm(rows)
    read <- function() {
      suff_program(
        list(a = real(), b = real(10), s = positive()),
        function(a, b, s) sum(stats::dnorm(b, 0, 10, log = TRUE), stats::dnorm(y, a + x %*% b, s, log = TRUE))
      )
    }
    model <- read()
    times <- c(median_seconds(read), median_seconds(function() fit_suff(model, seed = 1)))
    list(Rows = format(rows, big.mark = ",", scientific = FALSE), Reading = duration(times[1L]), Sampling = times[2L])
  }
  found <- lapply(c(1e3, 1e6), one)
  markdown_table(lapply(found, function(row) {
    c(replace(row, "Sampling", duration(row$Sampling)), "Over the first" = ratio(row$Sampling / found[[1L]]$Sampling))
  }))
}

# Each has its `data`, and the arguments of suff_program(). Its Stan program is the file of that name.
# nolint start: object_usage_linter. The functions find their data when they are given an environment.
gradient_programs <- function() {
  returns <- c(100 * diff(log(datasets::EuStockMarkets[1:1001, 1L])))
  x <- matrix(stats::rnorm(1000 * 10), 1000)
  time <- stats::runif(500, 0, 10)
  places <- seq(0, 10, length.out = 50)
  list(
    logistic = list(
      label = "logistic, 1,000 rows x 10",
      data = list(n = 1000, k = 10, x = x, y = stats::rbinom(1000, 1, stats::plogis(x[, 1L]))),
      parameters = quote(list(a = real(), b = real(10))),
      density = function(a, b) sum(dnorm(b, log = TRUE)) + sum(dbinom(y, 1, plogis(a + x %*% b), log = TRUE))
    ),
    growth = list(
      label = "growth curve with Student errors, 500 rows",
      data = list(n = 500, time = time, y = 5 * (1 - exp(-0.4 * time)) + 0.3 * stats::rt(500, 4)),
      parameters = quote(list(top = positive(), rate = positive(), s = positive())),
      density = function(top, rate, s) -top / 10 - rate + sum(dstudent_t(y, 4, top * (1 - exp(-rate * time)), s, TRUE))
    ),
    schools = list(
      label = "eight schools",
      data = list(y = c(28, 8, -3, 7, -1, 1, 18, 12), se = c(15, 10, 16, 11, 9, 11, 10, 18)),
      parameters = quote(list(mu = real(), tau = positive(), z = real(8))),
      density = function(mu, tau, z) {
        dnorm(mu, 0, 5, TRUE) + dcauchy(tau, 0, 5, TRUE) + sum(dnorm(z, log = TRUE), dnorm(y, mu + tau * z, se, TRUE))
      }
    ),
    mixture = list(
      label = "mixture of two normals, 500 rows",
      data = list(n = 500, y = stats::rnorm(500, c(-2, 2))),
      parameters = quote(list(m = ordered(2), s = positive(2), p = bounded(0, 1))),
      density = function(m, s, p) {
        sum(dnorm(m, 0, 5, TRUE), -s, log(p * dnorm(y, m[1], s[1]) + (1 - p) * dnorm(y, m[2], s[2])))
      }
    ),
    garch = list(
      label = "GARCH(1, 1), a loop of 1,000 steps",
      data = list(n = 1000, y = returns),
      parameters = quote(list(mu = real(), a0 = positive(), a1 = bounded(0, 1), b1 = bounded(0, 1 - a1))),
      density = function(mu, a0, a1, b1) {
        h <- rep(1, n)
        for (t in 2:n) h[t] <- a0 + a1 * (y[t - 1] - mu)^2 + b1 * h[t - 1]
        sum(dnorm(y, mu, sqrt(h), TRUE))
      }
    ),
    process = list(
      label = "Gaussian process, 50 points",
      data = list(n = 50, x = places, y = sin(places) + stats::rnorm(50, 0, 0.2)),
      parameters = quote(list(l = positive(), a = positive(), s = positive())),
      density = function(l, a, s) {
        root <- chol(a^2 * exp(-outer(x, x, "-")^2 / (2 * l^2)) + diag(s^2, n))
        dgamma(l, 4, 4, log = TRUE) - a - s - sum(log(diag(root))) - sum(backsolve(root, y, transpose = TRUE)^2) / 2
      }
    )
  )
}
# nolint end

# Gradients per second of one chain, and its draws. Warm-up's are counted for Stan; ours are timed but not counted.
our_gradients <- function(model, iter) {
  time <- seconds(
    fit <- fit_suff(model, chains = 1, cores = 1, warmup = 300, iter = iter, seed = 1, control = list(steer = FALSE))
  )
  list(rate = sum(bayesplot::nuts_params(fit, "n_leapfrog__")$Value) / time, draws = as.array(fit))
}

stan_gradients <- function(compiled, data, iter) {
  fit <- rstan::sampling(compiled, data, chains = 1, warmup = 300, iter = iter, seed = 1, refresh = 0)
  steps <- sum(rstan::get_sampler_params(fit)[[1L]][, "n_leapfrog__"])
  list(rate = steps / sum(rstan::get_elapsed_time(fit)), draws = as.array(fit))
}

without_lp <- function(draws) draws[, , dimnames(draws)[[3L]] != "lp__", drop = FALSE]

compare_gradients <- function(own, compiled, iter = 5300L) {
  model <- suff_program(own$parameters, `environment<-`(own$density, list2env(own$data, parent = globalenv())))
  best <- function(run) {
    runs <- replicate(3L, run(), simplify = FALSE)
    runs[[which.max(vapply(runs, `[[`, 0, "rate"))]]
  }
  ours <- best(function() our_gradients(model, iter))
  theirs <- best(function() stan_gradients(compiled, own$data, iter))
  list(
    Program = own$label, "Gradients/s" = figure(ours$rate), "rstan's" = figure(theirs$rate),
    "Ours over rstan's" = ratio(ours$rate / theirs$rate),
    Gap = gap_label(largest_gap(describe_draws(without_lp(ours$draws)), describe_draws(without_lp(theirs$draws))))
  )
}

compare_stan_text <- function(own, path, compiled, compiling) {
  sampler <- function(run) list(run = run, draws = function(fit) without_lp(as.array(fit)))
  ours <- measure_sampler(
    sampler(function(seed, cores) fit_suff(suff_stan(path, own$data), cores = cores, seed = seed)), 2L
  )
  theirs <- measure_at_best(sampler(function(seed, cores, ...) {
    rstan::sampling(compiled, own$data, cores = cores, seed = seed, refresh = 0, ...)
  }))
  list(
    Program = own$label, Ours = duration(ours$seconds), rstan = duration(theirs$seconds),
    Compiling = duration(compiling), `Our gain` = ratio(theirs$seconds / ours$seconds * ours$ess / theirs$ess),
    Gap = gap_label(largest_gap(ours, theirs))
  )
}

compare_program <- function(name, folder) {
  set.seed(1)
  own <- gradient_programs()[[name]]
  path <- file.path(here, "stan", paste0(name, ".stan"))
  built <- compile_once(readLines(path), folder, rstan::stan_model(path))
  list(compare_gradients(own, built$model), compare_stan_text(own, path, built$model, built$seconds))
}

time_programs <- function(names = base::names(gradient_programs())) {
  set.seed(1)
  folder <- new_folder()
  rows <- lapply(names, function(name) in_new_session("compare_program", name, folder))
  list(
    `program-rows` = in_child(time_program_rows()), `program-gradients` = markdown_table(lapply(rows, `[[`, 1L)),
    `stan-text` = markdown_table(lapply(rows, `[[`, 2L))
  )
}
