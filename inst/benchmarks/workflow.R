# What follows a fit, at 100,000 rows and 4,000 draws.

# The loo package's function method, which also works a row at a time. It is spared the relative efficiencies.
loo_by_function <- function(fit, data) {
  draws <- as.matrix(fit)
  draws <- list(b = draws[, startsWith(colnames(draws), "b_")], sigma = draws[, "sigma"])
  rows <- cbind(data$y, 1, as.matrix(data[names(data) != "y"]))
  log_lik <- function(data_i, draws) dnorm(data_i[1L], c(draws$b %*% data_i[-1L]), draws$sigma, log = TRUE)
  loo::loo(log_lik, data = rows, draws = draws, r_eff = rep(1, nrow(rows)), cores = 2)
}

time_workflow <- function() {
  measure <- function(label, w, verb) {
    in_child({
      set.seed(1)
      fit <- fit_suff(w$formula, w$data)
      memory <- peak_memory(time <- seconds(result <- verb(fit, w$data)))
      elpd <- if (inherits(result, "psis_loo")) sprintf("%.3f", result$estimates[1L, 1L]) else ""
      list(Call = label, Time = duration(time), `Peak memory (MB)` = figure(memory[["peak"]]), elpd_loo = elpd)
    })
  }
  verbs <- list(loo = loo, waic = waic, fitted = fitted, predict = predict)
  each_verb <- function(model, make) {
    lapply(names(verbs), function(name) {
      measure(paste0(model, ": `", name, "()`"), make(), function(fit, data) verbs[[name]](fit))
    })
  }
  attaching <- replicate(5L, {
    code <- "cat(system.time(library(suffbayes))[['elapsed']])"
    as.numeric(system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(code)), TRUE))
  })
  rows <- c(
    list(measure("Linear: the loo package's function method", linear_workload(1e5, 5), loo_by_function)),
    each_verb("Linear", function() linear_workload(1e5, 5)),
    each_verb("Slopes in 10,000 groups", function() grouped_workload(1e5, 1e4, slopes = TRUE)),
    list(
      measure("Slopes in 10,000 groups: `ranef()`", grouped_workload(1e5, 1e4, TRUE), function(fit, data) ranef(fit)),
      list("`library(suffbayes)`", duration(median(attaching)), "", "")
    )
  )
  list(workflow = markdown_table(rows))
}
