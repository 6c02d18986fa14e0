#' Test hypotheses about the parameters
#'
#' For `<` and `>`, the evidence ratio is the posterior odds of the hypothesis. For `=`, it is the Savage-Dickey ratio
#' of the posterior's density at zero to the prior's, which needs `sample_prior = "yes"` and proper priors.
#'
#' @param x A fit. Anything else is passed on to brms.
#' @param hypothesis Text such as `"wt + 2 * hp > 0"`, in the variables' names without their class. Put a name that
#'   is not R code in backticks.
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
    lapply(hypothesis, function(text) lapply(sources, test_hypothesis, text, alpha, robust)),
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
      if (paste0("prior_", prefix, name) %in% names) c(draws_matrix(fit, paste0("prior_", prefix, name))) else NA_real_
    }
  )
}

level_sources <- function(fit, scope, group) {
  draws <- (if (scope == "ranef") ranef else stats::coef)(fit, summary = FALSE, groups = group)[[1L]]
  sapply(colnames(draws), simplify = FALSE, function(level) {
    list(names = dimnames(draws)[[3L]], posterior = function(name) draws[, level, name], prior = function(name) {
      NA_real_
    })
  })
}

test_hypothesis <- function(source, text, alpha, robust) {
  call <- read_code(text)
  if (!is_call_to(call, c("=", "==", "<", ">"))) {
    fail("argument", "The hypothesis ", quoted(text), " must have the form left = right, left < right or left > right.")
  }
  sign <- substr(function_name(call), 1L, 1L)
  difference <- if (identical(call[[3L]], 0)) {
    call("(", call[[2L]])
  } else {
    call("-", call("(", call[[2L]]), call("(", call[[3L]]))
  }
  draws <- evaluate_hypothesis(difference, source$names, source$posterior)
  if (length(draws) < 2L || !is.numeric(draws) || anyNA(draws)) {
    fail("argument", "The hypothesis ", quoted(text), " must give a number for each draw.")
  }
  tail <- if (sign == "=") alpha / 2 else alpha
  estimates <- summarise_draws(matrix(as.double(draws)), c(tail, 1 - tail), robust)
  support <- mean(if (sign == "<") draws < 0 else draws > 0)
  ratio <- if (sign == "=") {
    density_at_zero(draws) / density_at_zero(evaluate_hypothesis(difference, source$names, source$prior))
  } else {
    support / (1 - support)
  }
  excluded <- c(`<` = estimates[4L] < 0, `>` = estimates[3L] > 0)
  list(
    draws = draws,
    row = list(
      Hypothesis = paste(gsub(" ", "", deparse1(difference)), sign, 0),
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

# Any part of the expression that spells a variable, such as `a:b` or `g[1,x]`, stands for its draws.
evaluate_hypothesis <- function(expression, names, fetch) {
  spelled <- if (is.name(expression)) as.character(expression) else gsub("[ `]", "", deparse1(expression))
  if (is.language(expression) && spelled %in% names) {
    return(fetch(spelled))
  }
  if (is.name(expression) || is_call_to(expression, c(":", "["))) {
    fail(
      "argument", "The hypothesis uses ", quoted(spelled), ", which is not among ", quoted(names),
      ". Check `class` and `group`."
    )
  }
  if (!is.call(expression)) {
    return(expression)
  }
  operation <- get0(function_name(expression), globalenv(), mode = "function") %||%
    fail("argument", "There is no function ", quoted(label_of(expression[[1L]])), ".")
  do.call(operation, lapply(as.list(expression)[-1L], evaluate_hypothesis, names, fetch))
}

density_at_zero <- function(draws) if (anyNA(draws)) NA_real_ else mean(stats::dnorm(0, draws, stats::bw.nrd0(draws)))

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
