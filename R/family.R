#' Response distributions
#'
#' The families that [fit_suff()] takes beyond those of the stats package. A family may also be given as a function,
#' by name, or as brms's object.
#'
#' | Family | Links | Response |
#' |---|---|---|
#' | `gaussian()` | identity | any number; several with `cbind()` |
#' | `lognormal()` | identity | positive |
#' | `poisson()`, `negbinomial()` | log | counts |
#' | `bernoulli()` | logit, probit, cloglog | 0 and 1, logical, or a factor with two levels (the second is a success) |
#' | `binomial()` | logit, probit, cloglog | as `bernoulli()`, or counts with `trials()`, or `cbind(yes, no)` |
#' | `Gamma("log")` | log | positive |
#' | [factor_model()] | | several numbers |
#'
#' @param link The link function's name, quoted or not.
#' @param ... Further links, as brms's functions of these names take. Only their defaults are supported.
#' @return A `family` object, which brms accepts too.
#' @examples
#' fit_suff(am ~ wt, mtcars, family = bernoulli(), prior = prior(normal(0, 5)))
#' @name families
NULL

#' @rdname families
#' @export
bernoulli <- function(link = "logit", ...) own_family("bernoulli", link_name(substitute(link), link), ...)

#' @rdname families
#' @export
negbinomial <- function(link = "log", ...) own_family("negbinomial", link_name(substitute(link), link), ...)

#' @rdname families
#' @export
lognormal <- function(link = "identity", ...) own_family("lognormal", link_name(substitute(link), link), ...)

link_name <- function(expression, value) {
  known <- c("logit", "probit", "cloglog", "cauchit", "log", "identity", "sqrt", "inverse", "softplus", "squareplus")
  if (is.name(expression) && as.character(expression) %in% known) as.character(expression) else value
}

own_family <- function(name, link, ...) {
  if (!is_string(link)) {
    fail("family", "`link` must be the name of a link function.")
  }
  further <- list(...)
  second <- family_records[[name]][["second"]]
  if (length(further) && !is.null(second) && !any(nzchar(names(further)[1L]))) {
    names(further)[1L] <- paste0("link_", second)
  }
  # These functions may mask brms's, whose scripts must keep working.
  if (length(further) && isNamespaceLoaded("brms") && all(startsWith(names(further) %||% "", "link_"))) {
    return(do.call(brms::brmsfamily, c(list(name, link), further)))
  }
  functions <- tryCatch(stats::make.link(link)[c("linkfun", "linkinv")], error = function(e) NULL)
  structure(c(list(family = name, link = link), functions, further), class = "family")
}

not_counts <- function(y) if (is.integer(y)) y < 0L else y < 0 | y != floor(y)

binary_family <- list(
  links = c("logit", "probit", "cloglog"),
  engine = "glm",
  binary = TRUE,
  keyed_offset = TRUE,
  support = "whole numbers from 0 to the number of trials",
  outside = function(y, trials) not_counts(y) | y > trials,
  sums = alist(total = y, size = trials)
)

positive_family <- list(support = "positive numbers", outside = function(y, trials) y <= 0, link_scale = quote(log(y)))

count_family <- list(
  links = "log", engine = "glm", support = "counts (whole numbers from 0)", outside = function(y, trials) not_counts(y),
  link_scale = quote(log(y + 0.1 * (y == 0)))
)

# A family's record. Expressions are in `y`, `trials` and `offset`, and are run by R or translated to SQL.
#   engine        "gaussian" samples from cross-products of `link_scale`; "glm" from cells
#   outside       which responses the family cannot produce; `support` says which it can
#   link_scale    the response on the link scale, which sets the default priors
#   second        its second parameter, and that one's default prior if it is not on the response's scale
#   sums          what is added up in each cell, weighted, for Family::prepare in the core
#   keyed_offset  whether rows need equal offsets to share a cell
#   tabled        "counts" or "log_ratio": what Family::shape_term runs over
family_records <- list(
  gaussian = list(links = "identity", engine = "gaussian", second = "sigma", link_scale = quote(y)),
  lognormal = c(positive_family, list(links = "identity", engine = "gaussian", second = "sigma")),
  poisson = c(count_family, list(sums = alist(total = y, size = exp(offset)))),
  negbinomial = c(
    count_family,
    list(
      second = "shape", second_prior = "inv_gamma(0.4, 0.3)", keyed_offset = TRUE, tabled = "counts",
      sums = alist(total = y, size = 1)
    )
  ),
  bernoulli = utils::modifyList(binary_family, list(support = "0 and 1")),
  binomial = binary_family,
  gamma = c(
    positive_family,
    list(
      links = "log", engine = "glm", second = "shape", second_prior = "gamma(0.01, 0.01)", tabled = "log_ratio",
      sums = alist(total = y / exp(offset), size = 1, logs = log(y) - offset)
    )
  )
)

record_of <- function(model) family_records[[model$family$family]]

# The name that the core knows a family by.
core_family <- function(model) if (isTRUE(record_of(model)$binary)) model$family$link else model$family$family

# Any spelling of a family as list(family, link), with `factors` for a factor model.
parse_family <- function(family) {
  if (is.function(family)) {
    family <- tryCatch(family(), error = function(e) NULL)
  }
  if (inherits(family, "suffbayes_factor_model")) {
    return(list(family = "gaussian", link = "identity", factors = unclass(family)[c("count", "items", "rotation")]))
  }
  if (is.character(family) && length(family) %in% 1:2) {
    family <- list(family = family[1L], link = family[-1L])
  }
  if (!is.list(family) || !is_string(family[["family"]])) {
    fail("family", "`family` must be a family object, function or name, such as poisson().")
  }
  name <- tolower(family[["family"]])
  name <- switch(name, normal = "gaussian", neg_binomial_2 = "negbinomial", name)
  if (!name %in% names(family_records)) {
    fail(
      "unsupported", "The family ", quoted(family[["family"]]), " is not supported. Use one of ",
      quoted(names(family_records)), "."
    )
  }
  link <- check_links(name, family)
  own <- c(paste0("link_", family_records[[name]][["second"]]), if (name == "negbinomial") "prior")
  refuse_unknown_fields(unclass(family), c(family_fields, own), "the family")
  refuse_unknown_fields(attributes(family), c("names", "class"), "the family")
  list(family = name, link = link)
}

# What the families of stats and of brms hold. All follow from the name and the link; any other field is refused.
family_fields <- c(
  "family", "link", "linkfun", "linkinv", "variance", "dev.resids", "aic", "mu.eta", "initialize", "validmu",
  "valideta", "simulate", "dispersion", "dpars", "type", "ybounds", "closed", "ad", "normalized", "specials"
)

check_links <- function(name, family) {
  links <- family_records[[name]]$links
  # Both stats and brms give a Gamma the inverse link unless told otherwise.
  link <- c(family[["link"]], if (name == "gamma") "inverse", links)[1L]
  if (!link %in% links) {
    advice <- if (name == "gamma") "Gamma(\"log\"), whose mean stays positive for any coefficients" else quoted(links)
    fail("unsupported", "The link ", quoted(link), " is not supported for the ", name, " family. Use ", advice, ".")
  }
  further <- unlist(family[grepl("^link_", names(family))])
  if (any(further != "log")) {
    fail("unsupported", "Only the log link is supported for ", quoted(names(further)), ".")
  }
  link
}

as_family_object <- function(family) {
  if (!is.null(family$factors)) {
    return(new_factor_model(family$factors))
  }
  switch(
    family$family,
    gaussian = stats::gaussian(),
    poisson = stats::poisson(),
    binomial = stats::binomial(family$link),
    gamma = stats::Gamma("log"),
    own_family(family$family, family$link)
  )
}
