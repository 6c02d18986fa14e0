# Every workload beside its fastest point estimator, and beside the samplers that it names.

# In seconds. A longer run is not repeated, or not tried on one core as well.
longest <- c(repeated_sampler = 5, repeated_estimator = 20, on_one_core = 20)

# The median time and ESS over three seeds, or over one long run.
measure_sampler <- function(sampler, cores) {
  runs <- list()
  for (seed in 1:3) {
    gc()
    time <- seconds(fit <- sampler$run(seed, cores))
    runs[[seed]] <- c(describe_draws(sampler$draws(fit)), seconds = time)
    if (time > longest[["repeated_sampler"]]) break
  }
  typical <- function(name) stats::median(vapply(runs, `[[`, 0, name))
  c(runs[[1L]][c("mean", "sd")], ess = typical("ess"), seconds = typical("seconds"), compile = sampler$compile)
}

# The first call gives the memory, and warms the rest.
measure_ours <- function(name) {
  sampler <- our_sampler(load_workload(name))
  memory <- peak_memory(sampler$run(1L, 2L))[["extra"]]
  found <- c(measure_sampler(sampler, 2L), memory = memory)
  if (found$seconds < 0.5) replace(found, "seconds", median_seconds(function() sampler$run(1L, 2L))) else found
}

# Short runs load the code. Forking can cost seconds, so a quick model is also tried on one core.
measure_at_best <- function(sampler) {
  for (cores in 1:2) {
    sampler$run(1L, cores, chains = cores, iter = 10)
  }
  forked <- measure_sampler(sampler, 2L)
  serial <- if (forked$seconds < longest[["on_one_core"]]) measure_sampler(sampler, 1L)
  if (isTRUE(serial$seconds < forked$seconds)) serial else forked
}

# With brms attached, a workload's mixture is one that brms reads.
measure_peer <- function(name, peer, folder) {
  if (peer == "brms") {
    library(brms, exclude = getNamespaceExports("suffbayes"))
  }
  measure_at_best(samplers[[peer]](load_workload(name), folder))
}

measure_estimator <- function(name, estimator) {
  w <- load_workload(name)
  estimate <- estimators_of(w)[[estimator]]
  for (package in packages_named(body(estimate))) {
    loadNamespace(package)
  }
  memory <- peak_memory(time <- seconds(fit <- estimate(w)))[["extra"]]
  if (time < longest[["repeated_estimator"]]) {
    time <- median_seconds(function() estimate(w))
  }
  list(name = estimator, seconds = time, memory = memory, mean = estimated_slopes(fit))
}

packages_named <- function(code) {
  words <- all.names(code)
  unique(words[which(words == "::") + 1L])
}

# One that is still running when it could no longer be the fastest is stopped. One that fails is passed over,
# unless it is the first, which sets the limit.
fastest_estimator <- function(name) {
  best <- NULL
  for (estimator in in_child(names(estimators_of(load_workload(name))))) {
    limit <- if (is.null(best)) 0 else 15 + 3 * best$seconds
    found <- tryCatch(
      in_new_session("measure_estimator", name, estimator, limit = limit),
      error = function(e) if (is.null(best)) stop(e) else message(conditionMessage(e))
    )
    message(name, ", ", estimator, ": ", if (is.null(found)) "no estimate" else duration(found$seconds))
    if (is.null(best) || isTRUE(found$seconds < best$seconds)) {
      best <- found
    }
  }
  best
}

time_estimators <- function(names = base::names(workloads)) {
  rows <- lapply(names, function(name) {
    theirs <- fastest_estimator(name)
    if (is.null(theirs)) {
      return(NULL)
    }
    ours <- in_new_session("measure_ours", name)
    list(
      Workload = name, `Fastest estimator` = theirs$name, `Its time` = duration(theirs$seconds),
      Ours = duration(ours$seconds), `Our gain` = ratio(theirs$seconds / ours$seconds), `Our ESS` = figure(ours$ess),
      `Its MB` = figure(round(theirs$memory)), `Our MB` = figure(round(ours$memory)),
      Gap = gap_label(largest_gap(ours, theirs))
    )
  })
  list(estimators = markdown_table(Filter(length, rows), labels = 2L))
}

time_samplers <- function(picture, names = base::names(workloads)) {
  folder <- new_folder()
  results <- Filter(length, sapply(names, simplify = FALSE, function(name) {
    peers <- sapply(in_child(c(character(), load_workload(name)$samplers)), simplify = FALSE, function(peer) {
      found <- in_new_session("measure_peer", name, peer, folder)
      message(name, ", ", peer, ": ", duration(found$seconds))
      found
    })
    if (length(peers)) c(list(suffbayes = in_new_session("measure_ours", name)), peers)
  }))
  plot_times(results, picture)
  rows <- unlist(Map(sampler_rows, base::names(results), results), recursive = FALSE)
  list(samplers = markdown_table(rows, labels = 2L))
}

sampler_rows <- function(workload, results) {
  rate <- function(result) result$ess / result$seconds
  ours <- results$suffbayes
  lapply(names(results), function(name) {
    result <- results[[name]]
    is_ours <- name == "suffbayes"
    list(
      Workload = if (is_ours) workload else "",
      Sampler = if (is_ours) "**suffbayes**" else name,
      Time = duration(result$seconds),
      Compiling = if (is.null(result$compile)) "" else duration(result$compile),
      `ESS/s` = figure(rate(result)),
      `Our gain` = if (is_ours) "" else ratio(rate(ours) / rate(result)),
      Gap = if (is_ours) "" else gap_label(largest_gap(ours, result))
    )
  })
}
