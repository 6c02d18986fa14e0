# The forms a formula may come in, ours and brms's, as list(mean, sigma, family, centre, rescor).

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
    formula <- tryCatch(stats::as.formula(formula, env), error = function(e) NULL)
  }
  formulas <- if (is.list(formula)) unname(formula) else list(formula)
  if (!length(formulas) || !all(vapply(formulas, function(x) inherits(x, "formula") && length(x) == 3L, TRUE))) {
    fail("formula", "`formula` must have a response and predictors, as in y ~ x, or be list(y ~ x, sigma ~ g).")
  }
  predicted <- vapply(formulas[-1L], function(x) label_of(x[[2L]]), "")
  if (length(predicted) > 1L || any(predicted != "sigma")) {
    fail("unsupported", "Only one further formula, for `sigma`, is supported; not one for ", quoted(predicted), ".")
  }
  list(mean = formulas[[1L]], sigma = if (length(predicted)) formulas[[2L]], centre = TRUE, rescor = TRUE)
}

brms_forms <- function(formula) {
  options <- attributes(formula$formula)
  if (isTRUE(options$nl)) {
    fail("unsupported", "Non-linear formulas (`nl = TRUE`) are not supported.")
  }
  refused <- c(
    if (!is.null(options$autocor)) "autocor",
    if (isFALSE(options$cmc)) "cmc",
    if (identical(options$decomp, "QR")) "decomp",
    if (isTRUE(options$sparse)) "sparse",
    names(formula$pfix)
  )
  if (length(refused)) {
    fail("unsupported", "Setting ", quoted(refused), " in bf() is not supported.")
  }
  forms <- formula_forms(c(list(formula$formula), formula$pforms))
  forms$centre <- !isFALSE(options$center)
  forms$family <- formula$family
  forms
}

multivariate_brms_forms <- function(formula) {
  each <- lapply(unname(formula$forms), brms_forms)
  sides <- lapply(each, function(forms) split_response(forms$mean[[2L]]))
  shared <- Map(
    function(forms, side) list(forms$mean[[3L]], side$additions, forms$sigma, forms$family$family),
    each,
    sides
  )
  if (length(unique(shared)) > 1L) {
    fail(
      "unsupported", "Different formulas or families for the responses ", quoted(formula$responses),
      " are not supported."
    )
  }
  forms <- each[[1L]]
  responses <- as.call(c(quote(mvbind), pluck(sides, "response")))
  if (length(sides[[1L]]$additions)) {
    forms$mean[[2L]][[2L]] <- responses
  } else {
    forms$mean[[2L]] <- responses
  }
  forms$rescor <- !isFALSE(formula$rescor)
  forms
}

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
