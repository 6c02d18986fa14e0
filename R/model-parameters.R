# The table of a model's parameters, in the order in which the core writes them.
#
# `name` is the draw's name and `label` the summary's. `class`, `coef`, `group`, `resp` and `dpar` are what a prior is
# matched on; the class "fixed" marks constants that only the core needs. SDs and correlations have the `part` (grouping
# factor or covariance group) that they belong to, and their `row` and `col` in its matrix.

parameter_rows <- function(
  name, class, default, label = name, coef = "", group = "", resp = "", dpar = "", part = 0L, row = 0L, col = 0L
) {
  fields <- list(
    name = name, class = class, default = default, label = label, coef = coef, group = group, resp = resp, dpar = dpar,
    part = part, row = row, col = col
  )
  lapply(fields, rep_len, length(name))
}

list_parameters <- function(problem) {
  response <- problem$statistics$response
  if (length(response$location)) {
    scale <- pmax(2.5, round(response$scale, 1L))
    location <- round(response$location, 1L) - response$offset
  } else {
    scale <- 2.5
    location <- 0
  }
  log_scale <- if (problem$model$family$family == "lognormal") response$scale else response$log_scale
  defaults <- list(
    intercept = paste0("student_t(3, ", location, ", ", scale, ")"),
    scale = paste0("student_t(3, 0, ", scale, ")"),
    log_sigma = paste0("student_t(3, 0, ", max(2.5, round(log_scale %||% 0, 1L)), ")"),
    loading = paste0("normal(0, ", signif(pmax(response$sd, 1e-300, na.rm = TRUE), 3L), ")")
  )
  parts <- if (is_multivariate(problem)) multivariate_parameters else univariate_parameters
  parameters <- stack_tables(parts(problem$model, problem$blueprint, defaults))
  if (!any(parameters$class != "fixed")) {
    fail("formula", "The model has no parameters. Add an intercept or a predictor.")
  }
  parameters$name <- make.unique(parameters$name, sep = "_")
  parameters
}

coefficient_rows <- function(design, intercept_prior, resp = "", dpar = "") {
  prefix <- paste0(resp, dpar, if (nzchar(resp) || nzchar(dpar)) "_")
  centred <- design$centred & seq_along(design$names) == 1L
  parameter_rows(
    sprintf("b_%s%s", prefix, design$names), c("b", "Intercept")[centred + 1L], c("", intercept_prior)[centred + 1L],
    label = sprintf("%s%s", prefix, design$names), coef = replace(design$names, centred, ""), resp = resp, dpar = dpar
  )
}

# The pairs within blocks of a covariance matrix.
block_pairs <- function(block_sizes) {
  stack_tables(Map(
    function(size, before) lapply(upper_pairs(size), `+`, before),
    block_sizes,
    cumsum(block_sizes) - block_sizes
  ))
}

univariate_parameters <- function(model, blueprint, defaults) {
  record <- record_of(model)
  second <- if (!is.null(blueprint$sigma)) {
    coefficient_rows(blueprint$sigma, defaults$log_sigma, dpar = "sigma")
  } else if (record$engine == "gaussian" && !has_sigma(model)) {
    parameter_rows("(sigma)", "fixed", "constant(1)")
  } else if (!is.null(record[["second"]])) {
    parameter_rows(record[["second"]], record[["second"]], record$second_prior %||% defaults$scale)
  }
  covariances <- Map(
    function(grouping, part) {
      terms <- grouping$names
      pairs <- block_pairs(grouping$block_sizes)
      list(
        parameter_rows(
          sprintf("sd_%s__%s", grouping$name, terms), "sd", defaults$scale, sprintf("sd(%s)", terms), coef = terms,
          group = grouping$name, part = part, row = seq_along(terms), col = seq_along(terms)
        ),
        parameter_rows(
          sprintf("cor_%s__%s__%s", grouping$name, terms[pairs$row], terms[pairs$col]), "cor", "lkj(1)",
          sprintf("cor(%s,%s)", terms[pairs$row], terms[pairs$col]), group = grouping$name, part = part,
          row = pairs$row, col = pairs$col
        )
      )
    },
    blueprint$factors,
    seq_along(blueprint$factors)
  )
  c(list(coefficient_rows(blueprint$mean, defaults$intercept), second), unlist(unname(covariances), recursive = FALSE))
}

residual_blocks <- function(model, blueprint) {
  if (model$rescor) length(blueprint$responses) else rep(1L, length(blueprint$responses))
}

factor_blocks <- function(model) {
  if (is.null(model$family$factors$items)) rep(1L, model$family$factors$count) else model$family$factors$count
}

multivariate_parameters <- function(model, blueprint, defaults) {
  responses <- blueprint$responses
  coefficients <- Map(coefficient_rows, list(blueprint$mean), defaults$intercept, responses)
  sigmas <- function(level, part) {
    suffix <- if (nzchar(level)) paste0("[", level, "]") else ""
    parameter_rows(
      paste0("sigma_", responses, suffix), "sigma", defaults$scale, resp = responses, group = level, part = part,
      row = seq_along(responses), col = seq_along(responses)
    )
  }
  if (!is.null(blueprint$loadings)) {
    pattern <- blueprint$loadings
    pairs <- block_pairs(factor_blocks(model))
    return(c(
      coefficients,
      list(
        parameter_rows(
          sprintf("loading[%s,%s]", responses[pattern$item], pattern$names[pattern$factor]),
          "loading",
          defaults$loading[pattern$item],
          coef = pattern$names[pattern$factor],
          resp = responses[pattern$item],
          row = pattern$item,
          col = pattern$factor
        ),
        sigmas("", 1L),
        parameter_rows(paste0("(", pattern$names, ")"), "fixed", "constant(1)"),
        parameter_rows(
          sprintf("factor_cor[%s,%s]", pattern$names[pairs$row], pattern$names[pairs$col]), "factor_cor", "lkj(1)",
          row = pairs$row, col = pairs$col
        )
      )
    ))
  }
  pairs <- block_pairs(residual_blocks(model, blueprint))
  levels <- blueprint$cov_by$levels %||% ""
  covariances <- Map(
    function(level, part) {
      suffix <- if (nzchar(level)) paste0("[", level, "]") else ""
      list(
        sigmas(level, part),
        parameter_rows(
          sprintf("rescor__%s__%s%s", responses[pairs$row], responses[pairs$col], suffix), "rescor", "lkj(1)",
          sprintf("rescor(%s,%s)%s", responses[pairs$row], responses[pairs$col], suffix), group = level, part = part,
          row = pairs$row, col = pairs$col
        )
      )
    },
    levels,
    seq_along(levels)
  )
  c(coefficients, unlist(unname(covariances), recursive = FALSE))
}

# Positions in the table of one linear predictor's coefficients.
coefficient_positions <- function(parameters, resp = parameters$resp, dpar = "") {
  which(parameters$class %in% c("b", "Intercept") & parameters$dpar == dpar & parameters$resp == resp)
}

# The draw names of a grouping factor's effects: term after term, and level after level within each.
effect_names <- function(grouping) {
  levels <- gsub("[ \t\r\n]", ".", grouping$levels)
  if (anyDuplicated(levels)) {
    levels <- grouping$levels
  }
  sprintf("r_%s[%s,%s]", grouping$name, levels, rep(grouping$names, each = length(levels)))
}

all_effect_names <- function(x) unlist(lapply(x$blueprint$factors, effect_names), use.names = FALSE)

effect_counts <- function(blueprint) {
  vapply(blueprint$factors, function(grouping) length(grouping$levels) * length(grouping$names), 0)
}
