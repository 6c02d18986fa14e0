#' Statistics that merge
#'
#' Reads rows once into the sufficient statistics of a model. The result is small, [saveRDS()] keeps it, and `c()`
#' merges any number of parts, in any order, into what one pass over all their rows would give. [fit_suff()] takes it
#' as `data`, with any prior and any subset of the formula's terms.
#'
#' @section Sources:
#' A function is called until it returns `NULL`; each call gives a data frame, and only one is held at a time. If it
#' has an argument `reset`, it is first called with `reset = TRUE`, to go to the first row, and then with `FALSE`. A
#' dbplyr table is aggregated inside its database. `vignette("large-data")` shows both, and says which engines are
#' tested. With either, `subset` must be a condition on each row's own values, not row numbers.
#'
#' Chunks and merged parts must agree on each column's type, and on a factor's levels, a time zone or the units of a
#' difference of times wherever a term depends on them.
#'
#' @section Terms in a database:
#' A term means what it would for the rows that the driver fetches, or it is refused by name. The one exception is
#' that integers are doubles, so a product that would overflow to `NA` in R keeps its value.
#'
#' | Kind | Translated |
#' |---|---|
#' | arithmetic | `+ - * / ^`, `abs()`, `sqrt()`, `exp()`, `log()`, `log2()`, `log10()`, `log1p()`, `sin()`, `cos()` |
#' | whole numbers | `floor()`, `ceiling()`, `trunc()`, `round(x)`, `as.integer()`; `%%` and `%/%` of whole numbers |
#' | conditions | comparisons (of text, only `==` and `!=`), `%in%` with given values, `!`, and, or, `is.na()` |
#' | choices | `ifelse()`, `pmin()`, `pmax()` |
#' | types | `I()`, `as.numeric()`; `factor()`, `ordered()` and `as.character()` with one argument |
#' | dates and times | comparisons, sums and differences; `difftime()` or `as.numeric()` with `units` |
#' | bases | `scale()` with given numbers, `poly(raw = TRUE)` |
#'
#' @section Limits:
#' A term that depends on all the rows, such as `poly(x, 2)`, `scale(x)` or `ns(x, 3)`, is refused with its fixed form.
#' Smooths, `gp()`, `mi()`, `me()`, autocorrelation and responses with formulas of their own need a data frame.
#'
#' A Gaussian or lognormal model keeps a few rows for each combination of grouping variables, unless it has other links,
#' a non-linear formula, censoring, truncation, group terms or `mo()` for `sigma`, `mm()`, or `cov` or `dist` in `gr()`.
#' Any other model keeps one *cell* for each distinct combination of predictors, so a continuous predictor leaves
#' nothing to collapse. The rows of a cell must share their response too with `cens()` or `trunc()`, with `rate()` in
#' any family but the Poisson, with a negative binomial's formula for `shape`, and in the families that have no sums:
#' `student()`, `weibull()`, `skew_normal()`, `exgaussian()`, `asym_laplace()`, `shifted_lognormal()`,
#' `beta_binomial()`, `zero_inflated_binomial()`, ratings, `categorical()` and mixtures. A hurdle may keep
#' [two sets][zeros].
#'
#' Past `getOption("suffbayes.max_cells", 1e6)` cells, reading stops and names the variable at fault.
#' [fit_suff()] can go on with `algorithm = "laplace"`, except with group terms, `mo()`, non-linear formulas, mixtures,
#' [categories], `skew_normal()`, `asym_laplace()`, `shifted_lognormal()` and `von_mises()`.
#'
#' Without the rows, the mean and SD stand in for the median and MAD of the default priors, as `summary()` then says.
#' With a skewed response and few rows or groups that changes the posterior, so set those priors yourself. Verbs that
#' need rows ask for `newdata`. A row that is dropped for a missing value stays dropped in every sub-model.
#'
#' @param formula A formula, a list of them, or a result of [bf()].
#' @inheritParams fit_suff
#' @param data A data frame, a function that returns the next chunk or `NULL`, or a dbplyr table.
#' @return An object of class `suffbayes_stats`.
#' @examples
#' formula <- weight ~ Time + Diet + (1 | Chick)
#' early <- suff_stats(formula, ChickWeight, subset = Time < 10)
#' late <- suff_stats(formula, ChickWeight, subset = Time >= 10)
#' all <- c(early, late)
#' all
#' fixef(fit_suff(weight ~ Time + (1 | Chick), all))
#' @export
suff_stats <- function(
  formula, data, family = gaussian(), weights, offset, subset, na.action, cov_by = NULL,
  cores = getOption("mc.cores", 2L), refresh = NULL
) {
  if (missing(data)) {
    fail("data", "`data` is missing.")
  }
  if (inherits(data, "suffbayes_stats")) {
    fail("data", "`data` holds statistics already. Merge them with c(), or pass them to fit_suff().")
  }
  collect_stats(
    data,
    c(model_arguments(environment(), parent.frame()), progress = shows_progress(refresh)),
    check_count(cores, "cores", most = 1024L),
    may_be_empty = TRUE
  )
}

stats_format_version <- 2L

# `summary` is the moments, the cells, or the statistics of `components`, and `spread` is what mergeable_spread() gives.
new_stats <- function(model, variables, summary, observations, spread, offset_sum) {
  structure(
    class = "suffbayes_stats",
    list(
      format_version = stats_format_version, model = model, variables = variables, summary = summary,
      observations = as.double(observations), spread = spread, offset_sum = offset_sum
    )
  )
}

# A part without rows merges with any other.
empty_stats <- function(model) new_stats(model, NULL, NULL, 0, NULL, 0)

check_stats <- function(x) {
  if (!inherits(x, "suffbayes_stats")) {
    fail("argument", "Only results of suff_stats() can be merged, not an object of class ", quoted(class(x)[1L]), ".")
  }
  migrate_stats(check_format_version(x, stats_format_version, "statistics object"))
}

# With a `blueprint`, the statistics are of all the rows and for that alone: they cannot be merged, but their columns
# are fewer and the response's spread is `robust`.
frame_stats <- function(model, variables, frame, cores, blueprint = NULL) {
  check_response_count(model, length(response_labels(model, variables)))
  is_final <- !is.null(blueprint)
  y <- observations(model, frame)$y
  z <- on_scales(scale_expressions(model, is_final), y)
  kept <- if (has_moments(model)) if (is_final) final_columns(blueprint) else stored_columns(model, variables)
  summary <- if (has_components(model)) {
    list(components = lapply(lapply(component_names, component_model, model), function(own) {
      frame_stats(own, variables, frame, cores, if (is_final) component_blueprint(own, blueprint))
    }))
  } else if (is.null(kept)) {
    frame_cells(model, frame, is_final)
  } else {
    frame_moments(model, kept, variables, frame, z[seq_along(y)], cores)
  }
  spread <- if (!is_final || !is.null(blueprint$loadings)) mergeable_spread(z)
  offset <- mean(total_offset(predictors_of(model)$mu, frame))
  stats <- new_stats(model, variables, summary, nrow(frame), spread, nrow(frame) * offset)
  if (!is_final) {
    return(check_cell_count(stats))
  }
  replace(stats, c("robust", "column_ids", "offset_mean"), list(robust_spread(z), kept$ids, offset))
}

most_cells <- function() check_count(getOption("suffbayes.max_cells", 1e6), "options(suffbayes.max_cells)")

# The frame of cells, or one for each component.
cell_frames <- function(stats) pluck(pluck(stats$summary[["components"]] %||% list(stats), "summary"), "cells")

count_cells <- function(stats) sum(vapply(cell_frames(stats), NROW, 0))

check_cell_count <- function(stats) {
  cells <- stats$summary$cells
  if (NROW(cells) > most_cells()) {
    refuse_cells(vapply(cells, function(x) length(index_cells(list(x), nrow(cells))$first), 0), stats)
  }
  stats
}

# `distinct` is the number of values of each key, and `x` has the model and its variables.
refuse_cells <- function(distinct, x) {
  worst <- which.max(distinct)
  fail(
    "limit", "The rows make more than ", big_number(most_cells()), " cells, mostly because ",
    quoted(x$variables[[names(worst)]]$label %||% "offset"), " has ", counted(distinct[[worst]], "distinct value"),
    ". Bin or remove it, or raise options(suffbayes.max_cells). ", advise_on_passes(x$model)
  )
}

#' @export
print.suffbayes_stats <- function(x, ...) {
  stats <- check_stats(x)
  levels <- Filter(length, pluck(stats$variables, "levels"))
  lines <- c(
    Formula = paste(formula_text(stats$model), collapse = "; "),
    Family = if (is.null(family_of(stats$model)$factors)) {
      paste0(family_of(stats$model)$name, " (", link_of(stats$model), ")")
    } else {
      "factor model"
    },
    Rows = big_number(stats$observations),
    Cells = big_number(count_cells(stats)),
    Levels = if (length(levels)) {
      toString(unique(paste(pluck_strings(stats$variables[names(levels)], "label"), big_number(lengths(levels)))))
    },
    Size = byte_size(as.double(utils::object.size(without_environments(stats$summary))))
  )
  cat(
    "Sufficient statistics (format ", stats$format_version, ")\n",
    paste0(format(names(lines), justify = "right"), ": ", lines, "\n"), sep = ""
  )
  invisible(x)
}

#' @export
nobs.suffbayes_stats <- function(object, ...) check_stats(object)$observations
