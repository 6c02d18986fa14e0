# The sampler's settings, and what a fit takes through its dots.

# `.taken` names those that are the caller's own arguments, abbreviated.
further_arguments <- function(..., .taken = NULL) {
  names <- fit_argument_names(...)
  read <- c(honoured_arguments, unwritten_files, names(default_only_arguments))
  if (!all(names %in% c(read, inert_arguments, .taken))) {
    refuse_arguments(setdiff(names, c(read, inert_arguments, .taken)))
  }
  if (anyDuplicated(names[names %in% read])) {
    fail("argument", quoted(intersect(names[duplicated(names)], read)), " is given twice. Keep one.")
  }
  # Inert arguments stay unevaluated, since they may call functions of a package that is not attached.
  given <- list()
  for (i in which(names %in% read)) {
    given[names[i]] <- list(...elt(i))
  }
  for (name in intersect(names, names(default_only_arguments))) {
    check_default_only(name, given[[name]])
  }
  for (name in intersect(names(compact(given)), unwritten_files)) {
    inform("file", "Nothing is written to ", quoted(name), ", since Stan is not run. `file` keeps the fit.")
  }
  list(
    contrasts = given$contrasts,
    data2 = check_named_list(shared_data2(given$data2), "data2"),
    knots = check_named_list(given$knots, "knots"),
    stanvars = given$stanvars,
    init = given$init,
    adapt_delta = given$adapt_delta,
    prior_only = check_flag(given$prior_PD %||% FALSE, "prior_PD"),
    drop_unused_levels = check_flag(given$drop_unused_levels %||% TRUE, "drop_unused_levels"),
    QR = check_flag(given$QR %||% FALSE, "QR"),
    file = check_file(given[["file"]]),
    file_refit = check_choice(
      given$file_refit %||% getOption("brms.file_refit", "never"),
      c("never", "always", "on_change"),
      "file_refit"
    ),
    rstanarm = given[intersect(names(given), c("prior_intercept", "prior_aux", "prior_covariance"))]
  )
}

check_sample_prior <- function(choice) {
  if (is.logical(choice)) {
    return(if (check_flag(choice, "sample_prior")) "yes" else "no")
  }
  check_choice(choice, c("no", "yes", "only"), "sample_prior")
}

fit_settings <- function(
  chains, iter, warmup, thin, cores, seed, control, sample_prior, algorithm, refresh, further = list()
) {
  iter <- check_count(iter, "iter")
  sample_prior <- check_sample_prior(sample_prior)
  if (isTRUE(further$prior_only)) {
    sample_prior <- "only"
  }
  if (is.null(seed) || identical(seed, NA)) {
    seed <- new_seed()
  }
  if (is_number(chains) && chains == 0) {
    inform("chains", "With `chains = 0`, brms only compiles the model for update(). Here it is fitted, with 4 chains.")
    chains <- 4L
  }
  control <- check_control(c(control, if (!is.null(further$adapt_delta)) further["adapt_delta"]))
  settings <- list(
    chains = check_count(chains, "chains", most = 10000L),
    iter = iter,
    warmup = check_count(warmup, "warmup", 0L, iter - 1L),
    thin = check_count(thin, "thin"),
    cores = check_count(cores, "cores", most = 1024L),
    seed = check_count(seed, "seed", -.Machine$integer.max) %% 2^32,
    control = control,
    adapt_delta = control$adapt_delta,
    max_treedepth = control$max_treedepth %||% 10L,
    steer = control$steer %||% TRUE,
    crossed = control$crossed %||% "auto",
    sample_prior = sample_prior,
    algorithm = check_choice(
      algorithm_name(algorithm), c("sampling", "laplace", "meanfield", "fullrank", "guide"), "algorithm"
    ),
    progress = shows_progress(refresh)
  )
  settings$init <- read_init(further$init, settings$chains, settings$seed)
  settings$kept <- as.integer(ceiling((iter - settings$warmup) / settings$thin))
  if (as.double(settings$kept) * settings$chains > .Machine$integer.max) {
    fail("limit", "At most 2^31 - 1 draws can be kept. Lower `iter` or `chains`, or raise `thin`.")
  }
  if (settings$sample_prior == "only" && settings$algorithm != "sampling") {
    fail("argument", "`algorithm` does not apply with sample_prior = \"only\", whose draws are exact. Remove it.")
  }
  settings
}

shows_progress <- function(refresh) {
  if (is.null(refresh)) interactive() else check_count(refresh, "refresh", -.Machine$integer.max) > 0L
}

check_control <- function(control) {
  control <- as.list(control)
  checks <- list(
    adapt_delta = function(x) check_probability(x, "adapt_delta"),
    max_treedepth = function(x) check_count(x, "max_treedepth", most = 30L),
    steer = function(x) check_flag(x, "steer"),
    crossed = function(x) check_choice(x, c("auto", "dense", "blocks"), "crossed")
  )
  control[intersect(names(control), inert_controls)] <- NULL
  names <- names(control) %||% rep("", length(control))
  if (!all(names %in% names(checks)) || anyDuplicated(names)) {
    fail(
      "argument", "`control` takes ", quoted(names(checks)), ", each once; not ",
      quoted(c(setdiff(names, names(checks)), names[duplicated(names)])), "."
    )
  }
  Map(function(check, value) check(value), checks[names], control)
}
