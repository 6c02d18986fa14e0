# A Laplace approximation by Newton's steps, each a pass over the rows, and its distance from the exact posterior.
# docs/methods.md derives that distance.

most_passes <- 40L

# Beyond this distance the fit warns.
most_distance <- 0.1

approximate_by_passes <- function(problem, own, settings) {
  if (length(settings$init)) {
    fail("argument", "`init` starts a search for modes, which passes over the rows cannot make. Remove it.")
  }
  model <- model_without_rows(problem)
  step <- function(expansion, tried = NULL) {
    core("step_from_expansion", list(model = model, expansion = expansion, `next` = tried), settings$cores)
  }
  passes <- problem$passes(problem)
  plain <- step(plain_start(problem))$mode %||% refuse_passes()
  size <- max(length(plain), 1L)
  # A database may give each query other rows for the pilot.
  pilot <- tryCatch(
    climb_by_passes(passes$pilot$expand, list(plain), step, sqrt(size), 100L),
    suffbayes_database_error = function(e) NULL
  )
  # A pilot that is like the other rows misses their mode by far less. A sorted table's first rows are not.
  plausible <- 5 * sqrt(size * max(problem$statistics$observations / pilot_rows, 1))
  starts <- compact(list(pilot$mode, plain))
  top <- climb_by_passes(passes$whole$expand, starts, step, 0.5 * sqrt(size), most_passes, plausible)
  request <- list(model = model, expansion = top$expansion %||% refuse_passes(), settings = own)
  found <- core("approximate_expansion", request, settings$cores)
  distance <- probed_distance(passes$whole$evaluate(found$probes) - found$implied)
  c(found$sampled, list(passes = list(count = passes$before + top$passes + 1L, distance = distance)))
}

refuse_passes <- function() {
  fail(
    "numerical", "The passes found no mode that the data determine. A predictor may separate the responses, or be ",
    "almost a sum of others. Fit a sample of the rows as a data frame to see which, or use proper priors."
  )
}

# An expansion whose peak has a rough value of each parameter in every row. The core moves it within the priors' bounds.
plain_start <- function(problem) {
  statistics <- problem$statistics
  places <- point_places(problem)
  centre <- numeric(sum(lengths(places)))
  information <- diag(statistics$observations, length(centre))
  for (name in names(places)[lengths(places) > 0L]) {
    rough <- rough_predictor(problem, name)
    design <- problem$blueprint$designs[[name]]
    own <- places[[name]]
    centre[own] <- rough[["value"]]
    if (!is.null(design)) {
      rows <- statistics$surveyed[[name]]
      x <- (rows$x[, design$kept %||% TRUE, drop = FALSE] - tcrossprod(rows$ones, design$centre)) %*% design_map(design)
      fitted <- qr.coef(qr(x), rows$ones * (rough[["value"]] - if (name == "mu") statistics$response$offset else 0))
      centre[own] <- replace(fitted, is.na(fitted), 0)
      information[own, own] <- crossprod(x) / rough[["unit"]]^2
    }
  }
  list(centre = centre, value = 0, slope = 0 * centre, information = information)
}

# A typical value of a parameter's linear predictor, or of a scalar's log or logit, and a change of it that matters
# to one row.
rough_predictor <- function(problem, name) {
  about <- about_family(problem$model)$parameters[[name]]
  rough <- problem$statistics$rough
  value <- if (name == "mu") rough[["mean"]] else about$start %||% rough[["sd"]]
  canonical <- if (about$range[2L] == 1) "logit" else "log"
  link <- if (name %in% names(problem$blueprint$designs)) link_of(problem$model, name) else canonical
  eta <- apply_link(value, link, "predictor")
  eta <- if (is.finite(eta)) eta else 0
  change <- if (name == "mu") rough[["sd"]] else value
  unit <- abs(change / apply_link(eta, link, "slope"))
  c(value = eta, unit = if (is.finite(unit) && unit > 0) unit else 1)
}

# The expansion at the highest of the `starts`, which are tried until one is within `plausible` SDs of a mode.
best_start <- function(expand_finite, starts, step, plausible) {
  best <- NULL
  for (start in starts) {
    tried <- expand_finite(start)
    if (!is.null(tried) && (is.null(best) || step(best, tried)$rises)) {
      best <- tried
      peak <- step(best)
      if (!is.null(peak$mode) && peak$distance < plausible) break
    }
  }
  best
}

# Climbs until the mode is within `enough` SDs. Returns list(expansion, mode, passes), or NULL if there is no such mode
# within `most` passes.
climb_by_passes <- function(expand, starts, step, enough, most, plausible = Inf) {
  passes <- 0L
  expand_finite <- function(point) {
    passes <<- passes + 1L
    expansion <- expand(point)
    if (all(is.finite(unlist(expansion)))) expansion
  }
  here <- best_start(expand_finite, starts, step, plausible)
  while (!is.null(here) && !is.null((peak <- step(here))$mode)) {
    if (peak$distance < enough) {
      return(if (peak$has_digits) list(expansion = here, mode = peak$mode, passes = passes))
    }
    # Far from the mode a step may overshoot by any amount, so it shrinks ever faster.
    tries <- 0L
    repeat {
      if (passes >= most) {
        return(NULL)
      }
      there <- expand_finite(here$centre + 0.5^tries * 0.7^choose(tries, 2L) * (peak$mode - here$centre))
      if (!is.null(there) && step(here, there)$rises) break
      tries <- tries + 1L
    }
    here <- there
  }
}

# The SD of the importance ratios bounds the error of any mean, in SDs. It is doubled, since few draws estimate it, and
# taken from the logs where those differ more, since a ratio that vanishes marks draws where the posterior has none.
probed_distance <- function(log_ratios) {
  if (!all(is.finite(log_ratios))) {
    return(Inf)
  }
  ratios <- exp(log_ratios - max(log_ratios))
  2 * max(stats::sd(ratios) / mean(ratios), stats::sd(log_ratios))
}

describe_passes <- function(fit) {
  distance <- format(signif(fit$passes$distance, 2L), scientific = FALSE)
  paste0(
    fit$passes$count, " passes;\n         distance = ", distance, ", an estimated bound on any mean's error in SDs"
  )
}

pass_problems <- function(fit) {
  about <- about_family(fit$model)
  link <- link_of(fit$model)
  may_swap <- identical(about$atoms, "extra zeros") && "zi" %in% names(predictors_of(fit$model))
  c(
    if (fit$passes$distance > most_distance) {
      paste0(
        "The approximation may be far from the posterior: its distance is ", signif(fit$passes$distance, 2L), ", over ",
        most_distance, ". A rare level, separation or a prior's bound can do this. Merge rare levels, use tighter ",
        "priors, or fit the rows as a data frame with algorithm = \"sampling\"."
      )
    },
    if (about$is_robust || may_swap || link == "cauchit" || (!is.null(about$normal) && link != "identity")) {
      paste(
        "This likelihood can have several modes, and passes follow only one. Compare with a fit to a sample of the",
        "rows as a data frame, which searches for the others."
      )
    }
  )
}
