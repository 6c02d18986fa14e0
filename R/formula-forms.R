# The forms a formula may come in, ours and brms's, as list(mean, sigma, options, family, rescor).
# What the user did not set is absent.

formula_forms <- function(formula, env) {
  if (inherits(formula, "suffbayes_forms")) {
    return(formula)
  }
  if (inherits(formula, "mvbrmsformula")) {
    return(multivariate_brms_forms(formula))
  }
  if (inherits(formula, "brmsformula")) {
    return(brms_forms(formula))
  }
  if (is_string(formula)) {
    formula <- read_formula(formula, env)
  }
  formulas <- if (is.list(formula)) unname(formula) else list(formula)
  if (!length(formulas) || !all(vapply(formulas, function(x) inherits(x, "formula") && length(x) == 3L, TRUE))) {
    fail("formula", "`formula` must have a response and predictors, as in y ~ x, or be list(y ~ x, sigma ~ g).")
  }
  predicted <- vapply(formulas[-1L], function(x) label_of(x[[2L]]), "")
  if (length(predicted) > 1L || any(predicted != "sigma")) {
    fail("unsupported", "Only one further formula, for `sigma`, is supported; not one for ", quoted(predicted), ".")
  }
  names(formulas) <- c("mean", predicted)
  list(mean = formulas$mean, sigma = formulas$sigma, options = Filter(length, lapply(formulas, formula_options)))
}

# Text that is not a formula stays as it is, for formula_forms() to refuse.
read_formula <- function(text, env) tryCatch(stats::as.formula(text, env), error = function(e) text)

is_call_to <- function(x, names) is.call(x) && is.name(x[[1L]]) && as.character(x[[1L]]) %in% names

# The function that a call calls, without its package.
function_name <- function(call) {
  called <- call[[1L]]
  if (is_call_to(called, c("::", ":::"))) {
    called <- called[[3L]]
  }
  if (is.name(called)) as.character(called) else ""
}

label_of <- function(expression) {
  if (!is.name(expression)) {
    return(deparse1(expression, backtick = TRUE))
  }
  name <- as.character(expression)
  if (make.names(name) == name) name else deparse(expression, backtick = TRUE)
}

# The operands of a chain of `+`. Long formulas nest deeply, so this loops where it could recurse.
summands <- function(expression) {
  found <- list()
  while (is_call_to(expression, "+") && length(expression) == 3L) {
    found[[length(found) + 1L]] <- expression[[3L]]
    expression <- expression[[2L]]
  }
  c(list(expression), rev(found))
}

sum_of <- function(operands) Reduce(function(left, right) call("+", left, right), operands)

split_response <- function(side) {
  if (!is_call_to(side, "|")) {
    return(list(response = side, additions = list()))
  }
  list(response = side[[2L]], additions = summands(side[[3L]]))
}

join_response <- function(response, additions) {
  if (length(additions)) call("|", response, sum_of(additions)) else response
}

addition_names <- function(additions) {
  vapply(additions, function(addition) if (is.call(addition)) sub("^resp_", "", function_name(addition)) else "", "")
}
