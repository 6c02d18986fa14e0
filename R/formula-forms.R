# The forms a formula may come in, ours and brms's, as list(formulas, constants, options, family, rescor). The first
# three are named by parameter, with `mu` first. What the user did not set is absent.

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
  given <- if (is.list(formula)) formula else list(formula)
  if (!length(given) || !inherits(given[[1L]], "formula") || length(given[[1L]]) != 3L) {
    fail("formula", "`formula` must have a response and predictors, as in y ~ x or bf(y ~ x, sigma ~ g).")
  }
  further <- parameter_forms(given[-1L], environment(given[[1L]]))
  repeated <- c("mu", names(further))[duplicated(c("mu", names(further)))]
  if (length(repeated)) {
    fail("formula", "The parameter ", quoted(repeated), " is given twice. The response's formula is that of `mu`.")
  }
  is_formula <- vapply(further, inherits, TRUE, "formula")
  formulas <- lapply(c(list(mu = given[[1L]]), further[is_formula]), with_autocor)
  options <- Filter(length, lapply(formulas, formula_options))
  list(formulas = formulas, constants = further[!is_formula], options = options)
}

# Formulas and constants as a list named by parameter. `a + b ~ x` stands for two, and `a = ~ x` for one.
parameter_forms <- function(given, env) {
  one <- function(form, name) {
    if (is.list(form)) {
      return(parameter_forms(form, env))
    }
    if (is_string(form) && grepl("~", form, fixed = TRUE)) {
      form <- read_formula(form, env)
    }
    is_formula <- inherits(form, "formula")
    names <- if (is_formula && length(form) == 3L) vapply(summands(form[[2L]]), label_of, "") else name
    if (!all(nzchar(names)) || (nzchar(name) && !identical(names, name))) {
      fail("formula", "Each further formula or constant must name one parameter, as in sigma ~ x or nu = 4.")
    }
    with_name <- function(name) `attributes<-`(call("~", as.name(name), form[[length(form)]]), attributes(form))
    stats::setNames(if (is_formula) lapply(names, with_name) else list(form), names)
  }
  as.list(unlist(unname(Map(one, given, names(given) %||% character(length(given)))), recursive = FALSE))
}

forms_text <- function(formulas, constants) {
  text <- vapply(formulas, function(formula) gsub("\\s+", " ", deparse1(formula)), "", USE.NAMES = FALSE)
  c(text, sprintf("%s = %s", names(constants), vapply(constants, toString, "")))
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
