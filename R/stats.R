#' Statistics that merge
#'
#' Reads rows once into the sufficient statistics of a model. The result is small, [saveRDS()] keeps it, and `c()`
#' merges any number of parts, in any order, into what one pass over all their rows would give. [fit_suff()] takes it
#' as `data`, with any prior and any subset of the formula's terms.
#'
#' @section Sources:
#' A function is called until it returns `NULL`; each call gives a data frame, and only one is held at a time. A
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
#'
#' The Gaussian families keep a few rows for each combination of grouping variables. The others keep one *cell* for
#' each distinct combination of predictors, so a continuous predictor leaves nothing to collapse. Past
#' `getOption("suffbayes.max_cells", 1e6)` cells, reading stops and names the predictor at fault.
#'
#' Without the rows, the mean and SD stand in for the median and MAD of the default priors, and verbs that need rows
#' ask for `newdata`. A row that is dropped for a missing value stays dropped in every sub-model.
#'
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

stats_format_version <- 1L

collect_stats <- function(data, arguments, cores, may_be_empty = FALSE) {
  stats <- if (inherits(data, "tbl_lazy")) {
    database_stats(data, arguments, cores)
  } else {
    chunk_stats(data, arguments, cores)
  }
  report_dropped(stats$dropped, may_be_empty && !is.null(stats$model))
  stats$dropped <- NULL
  stats
}

# `summary` is the moments or the cells, and `spread` the count, mean and sum of squares of each response on the link
# scale, which set the default priors.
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
  check_format_version(x, stats_format_version, "statistics object")
}

# The columns that a Gaussian statistic keeps: every term with an indicator for each level, so that parts with other
# levels merge and any contrasts can be applied later. The group terms' columns lead.
stored_columns <- function(model, variables) {
  full <- function(terms) {
    unlist(
      lapply(terms, function(term) {
        term_columns(list(keys = sort(term$keys, method = "radix"), dummy = TRUE), variables)
      }),
      recursive = FALSE
    )
  }
  sorted <- function(terms) terms[order(vapply(terms, term_id, ""), method = "radix")]
  lead <- c(list(intercept_column), full(sorted(effect_terms(model))))
  columns <- c(lead, full(sorted(model$mean$terms)))
  distinct <- !duplicated(column_ids(columns))
  check_column_count(sum(distinct) - 1L, "The formula")
  list(columns = columns[distinct], lead = sum(distinct[seq_along(lead)]))
}

term_id <- function(term) paste(sort(term$keys, method = "radix"), collapse = ":")

frame_stats <- function(model, variables, frame, cores) {
  check_response_count(model, length(response_labels(model, variables)))
  observed <- observations(model, frame)
  z <- link_scale(model, observed$y)
  if (record_of(model)$engine == "gaussian") {
    stored <- stored_columns(model, variables)
    summary <- frame_moments(model, stored$columns, stored$lead, variables, frame, z, cores)
  } else {
    summary <- frame_cells(model, frame)
  }
  spread <- vapply(
    z,
    function(z) {
      if (anyNA(z)) {
        z <- z[!is.na(z)]
      }
      if (length(z)) c(length(z), core("mean_and_squares", list(values = z))) else c(0, 0, 0)
    },
    c(0, 0, 0)
  )
  check_cell_count(new_stats(model, variables, summary, nrow(frame), spread, nrow(frame) * mean(observed$offset)))
}

most_cells <- function() check_count(getOption("suffbayes.max_cells", 1e6), "options(suffbayes.max_cells)")

check_cell_count <- function(stats) {
  cells <- stats$summary$cells
  if (nrow(cells) > most_cells()) {
    refuse_cells(vapply(cells, function(x) length(index_cells(list(x), nrow(cells))$first), 0), stats$variables)
  }
  stats
}

# `distinct` is the number of values of each key.
refuse_cells <- function(distinct, variables) {
  worst <- which.max(distinct)
  fail(
    "limit", "The rows make more than ", big_number(most_cells()), " cells, mostly because ",
    quoted(variables[[names(worst)]]$label %||% "offset"), " has ", counted(distinct[[worst]], "distinct value"),
    ". Bin or remove it, or raise options(suffbayes.max_cells)."
  )
}

#' @export
print.suffbayes_stats <- function(x, ...) {
  stats <- check_stats(x)
  levels <- Filter(length, pluck(stats$variables, "levels"))
  lines <- c(
    Formula = paste(formula_text(stats$model), collapse = "; "),
    Family = if (is.null(stats$model$family$factors)) {
      paste0(stats$model$family$family, " (", stats$model$family$link, ")")
    } else {
      "factor model"
    },
    Rows = big_number(stats$observations),
    Cells = big_number(NROW(stats$summary$cells)),
    Levels = if (length(levels)) {
      toString(unique(paste(pluck_strings(stats$variables[names(levels)], "label"), big_number(lengths(levels)))))
    },
    Size = byte_size(as.double(utils::object.size(stats$summary)))
  )
  cat(
    "Sufficient statistics (format ", stats$format_version, ")\n",
    paste0(format(names(lines), justify = "right"), ": ", lines, "\n"), sep = ""
  )
  invisible(x)
}

#' @export
nobs.suffbayes_stats <- function(object, ...) check_stats(object)$observations
