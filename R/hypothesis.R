#' Test hypotheses about the parameters
#'
#' For `<` and `>`, the evidence ratio is the posterior odds of the hypothesis. For `=`, it is the Savage-Dickey ratio
#' of the posterior's density at zero to the prior's, which needs `sample_prior = "yes"` and proper priors. Both
#' densities are estimated from the draws, also at a bound such as `sigma = 0`. Far in a tail (with 4,000 draws, from
#' about 2.6 SDs), or where a density is zero or infinite, the draws cannot tell, and a warning says so. The
#' loadings of an exploratory factor model have no ratio.
#'
#' @param x A fit. Anything else is passed on to brms.
#' @param hypothesis Text such as `"wt + 2 * hp > 0"`, in the variables' names without their class. Names such as
#'   `wt:am` and `r_g[01,Intercept]` are written as they are, and the longest one that fits is taken; backticks mark
#'   where a name ends. A coefficient may also be written as its term: `I(x^2)` for `IxE2`.
#' @param class The prefix of the variables: `"b"`, `"sd"`, `"cor"`, or `NULL` for whole names.
#' @param group The grouping factor, for the classes `"sd"` and `"cor"` and for `scope`.
#' @param scope `"ranef"` or `"coef"` tests each level of `group`.
#' @param alpha The intervals are 1 - `alpha` for `=`, and 1 - 2 `alpha` otherwise.
#' @param robust Whether to give medians and MADs in place of means and SDs.
#' @param ... Not used.
#' @return A list with brms's table `hypothesis` and the `samples` behind it, which `plot()` draws.
#' @examples
#' hypothesis(fit_suff(mpg ~ wt * am, mtcars), c("wt < 0", "wt + wt:am = -9"))
#' @export
hypothesis <- function(x, ...) {
  if (inherits(x, "suffbayes_fit")) hypothesis.suffbayes_fit(x, ...) else brms_verb("hypothesis", x)(x, ...)
}

#' @rdname hypothesis
#' @exportS3Method brms::hypothesis
hypothesis.suffbayes_fit <- function( # nolint: object_name_linter.
  x, hypothesis, class = "b", group = "", scope = "standard", alpha = 0.05, robust = FALSE, ...
) {
  check_no_dots(...)
  fit <- check_fit(x)
  if (!is.character(hypothesis) || !length(hypothesis) || anyNA(hypothesis)) {
    fail("argument", "`hypothesis` must be text, such as \"x > 0\".")
  }
  if (check_probability(alpha, "alpha") >= 0.5) {
    fail("argument", "`alpha` must be below 0.5.")
  }
  scope <- check_choice(scope, c("standard", "ranef", "coef"), "scope")
  sources <- if (scope == "standard") {
    list(class_source(fit, class %||% "", group))
  } else {
    level_sources(fit, scope, group)
  }
  tests <- unlist(
    lapply(hypothesis, function(text) {
      lapply(sources, test_hypothesis, read_hypothesis(text, sources[[1L]]$names), alpha, robust)
    }),
    recursive = FALSE,
    use.names = FALSE
  )
  table <- as_frame(stack_tables(pluck(tests, "row")))
  labels <- rep(names(hypothesis) %||% "", each = length(sources), length.out = nrow(table))
  table$Hypothesis[nzchar(labels)] <- labels[nzchar(labels)]
  if (scope != "standard") {
    table <- cbind(Group = rep(names(sources), length(hypothesis)), table)
  }
  samples <- stats::setNames(pluck(tests, "draws"), paste0("H", seq_along(tests)))
  structure(
    list(hypothesis = table, samples = as_frame(samples), class = class %||% "", alpha = alpha),
    class = "suffbayes_hypothesis"
  )
}

# A source has the `names` that a hypothesis may use, and functions that give one's posterior and prior draws.
class_source <- function(fit, class, group) {
  if (!is_string(class) || !is_string(group)) {
    fail("argument", "`class` and `group` must each be one string.")
  }
  prefix <- paste0(class, if (nzchar(class)) "_", group, if (nzchar(group)) "__")
  names <- all_variables(fit)
  list(
    names = substring(names[startsWith(names, prefix)], nchar(prefix) + 1L),
    posterior = function(name) c(draws_matrix(fit, paste0(prefix, name))),
    prior = function(name) {
      if (paste0("prior_", prefix, name) %in% names) oriented_prior(fit, paste0(prefix, name)) else NA_real_
    }
  )
}

# A factor's first loading is made positive after sampling, so its prior is folded. Rotated loadings have no known one.
oriented_prior <- function(fit, name) {
  draws <- c(draws_matrix(fit, paste0("prior_", name)))
  loadings <- fit$parameters$name[fit$parameters$class == "loading"]
  if (!name %in% loadings) {
    return(draws)
  }
  if (is.null(family_of(fit$model)$factors$items)) {
    return(NA_real_)
  }
  if (name %in% loadings[!duplicated(fit$blueprint$loadings$factor)]) abs(draws) else draws
}

level_sources <- function(fit, scope, group) {
  draws <- (if (scope == "ranef") ranef else stats::coef)(fit, summary = FALSE, groups = group)[[1L]]
  sources <- lapply(seq_len(ncol(draws)), function(level) {
    list(names = dimnames(draws)[[3L]], posterior = function(name) draws[, level, name], prior = function(name) {
      NA_real_
    })
  })
  stats::setNames(sources, colnames(draws))
}

test_hypothesis <- function(source, hypothesis, alpha, robust) {
  sign <- hypothesis$sign
  draws <- evaluate_hypothesis(hypothesis, source$posterior)
  if (length(draws) < 2L || !is.numeric(draws) || anyNA(draws)) {
    fail("argument", "The hypothesis ", quoted(hypothesis$label), " must give a number for each draw.")
  }
  tail <- if (sign == "=") alpha / 2 else alpha
  estimates <- summarise_draws(matrix(as.double(draws)), c(tail, 1 - tail), robust)
  support <- mean(if (sign == "<") draws < 0 else draws > 0)
  ratio <- if (sign == "=") {
    savage_dickey(draws, evaluate_hypothesis(hypothesis, source$prior), hypothesis$label)
  } else {
    support / (1 - support)
  }
  excluded <- c(`<` = estimates[4L] < 0, `>` = estimates[3L] > 0)
  list(
    draws = draws,
    row = list(
      Hypothesis = hypothesis$label,
      Estimate = estimates[1L],
      Est.Error = estimates[2L],
      CI.Lower = estimates[3L],
      CI.Upper = estimates[4L],
      Evid.Ratio = ratio,
      Post.Prob = 1 / (1 + 1 / ratio),
      Star = if (any(excluded[sign == "=" | names(excluded) == sign])) "*" else ""
    )
  )
}

evaluate_hypothesis <- function(hypothesis, fetch) {
  values <- lapply(hypothesis$names, fetch)
  if (anyNA(values, recursive = TRUE)) {
    return(NA_real_)
  }
  tryCatch(eval(hypothesis$difference, values, globalenv()), error = function(e) {
    fail("argument", "The hypothesis ", quoted(hypothesis$label), " cannot be computed: ", conditionMessage(e))
  })
}

#' @export
plot.suffbayes_hypothesis <- function(x, ...) {
  check_no_dots(...)
  labels <- make.unique(paste(x$hypothesis[["Group"]], x$hypothesis$Hypothesis))
  bayesplot::mcmc_dens(structure(as.matrix(x$samples), dimnames = list(NULL, labels))) + bayesplot::vline_0()
}

#' @export
print.suffbayes_hypothesis <- function(x, digits = 2, ...) {
  table <- x$hypothesis
  table[] <- lapply(table, function(column) if (is.numeric(column)) round(column, digits) else column)
  cat("Hypothesis tests", if (nzchar(x$class)) paste(" for class", x$class), ":\n", sep = "")
  print(table, ...)
  cat(
    "Intervals are ", 100 * (1 - 2 * x$alpha), "% for < and >, and ", 100 * (1 - x$alpha), "% for =. ",
    "A star marks one that leaves out zero on the side tested.\n", sep = ""
  )
  invisible(x)
}
