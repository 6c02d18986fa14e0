#' Responses with many zeros
#'
#' [Families][families] in which zero, or zero and one, have chances of their own, as in brms.
#'
#' | Family | Parameters | Response |
#' |---|---|---|
#' | `zero_inflated_poisson()` | `mu`, `zi` | counts |
#' | `zero_inflated_negbinomial()` | `mu`, `shape`, `zi` | counts |
#' | `zero_inflated_binomial()` | `mu`, `zi` | counts with `trials()` |
#' | `hurdle_poisson()` | `mu`, `hu` | counts |
#' | `hurdle_negbinomial()` | `mu`, `shape`, `hu` | counts |
#' | `hurdle_gamma()` | `mu`, `shape`, `hu` | zero or positive |
#' | `hurdle_lognormal()` | `mu`, `sigma`, `hu` | zero or positive |
#' | `zero_inflated_beta()` | `mu`, `phi`, `zi` | from 0 and below 1 |
#' | `zero_one_inflated_beta()` | `mu`, `phi`, `zoi`, `coi` | from 0 to 1 |
#'
#' `zi` is the chance of an extra zero, beside any that the distribution gives. `hu` is the chance of any zero: past
#' the hurdle the distribution has lost its own. `zoi` is the chance of a 0 or a 1, and `coi` the chance that such a
#' response is 1. With a formula these have the logit link (or the identity).
#'
#' The other parameters and their links are those of the plain family, so `mu` is not the mean of the response.
#' `fitted()` gives that mean, and `fitted(dpar = "mu")` the parameter.
#'
#' All but the last take `cens()` and `trunc()`. The bounds of `trunc()` are possible values, so `lb = 0` keeps the
#' zeros.
#'
#' @section Two components:
#' In a hurdle or `zero_inflated_beta()`, the zeros and the positive responses are independent unless an `|ID|` ties
#' their group effects, or there is `cens()` or `trunc()`. If the chance of zero has a formula, or the rest is
#' lognormal, each *component* then has its own statistics and sampler, and the summary names both methods. So a
#' hurdle lognormal's continuous predictors take a few numbers at any number of rows. [suff_model()] needs the rows of
#' such a model, since those statistics make no one density.
#'
#' @inheritParams families
#' @param ... The links of further parameters, such as `link_zi = "identity"`.
#' @return A `family` object, which brms accepts too.
#' @examples
#' fit_suff(bf(count ~ spray, zi = 0.05), InsectSprays, zero_inflated_poisson())
#' @name zeros
NULL

#' @rdname zeros
#' @export
zero_inflated_poisson <- function(link = "log", ...) {
  own_family("zero_inflated_poisson", link_name(substitute(link), link), ...)
}

#' @rdname zeros
#' @export
zero_inflated_negbinomial <- function(link = "log", ...) {
  own_family("zero_inflated_negbinomial", link_name(substitute(link), link), ...)
}

#' @rdname zeros
#' @export
zero_inflated_binomial <- function(link = "logit", ...) {
  own_family("zero_inflated_binomial", link_name(substitute(link), link), ...)
}

#' @rdname zeros
#' @export
hurdle_poisson <- function(link = "log", ...) own_family("hurdle_poisson", link_name(substitute(link), link), ...)

#' @rdname zeros
#' @export
hurdle_negbinomial <- function(link = "log", ...) {
  own_family("hurdle_negbinomial", link_name(substitute(link), link), ...)
}

#' @rdname zeros
#' @export
hurdle_gamma <- function(link = "log", ...) own_family("hurdle_gamma", link_name(substitute(link), link), ...)

#' @rdname zeros
#' @export
hurdle_lognormal <- function(link = "identity", ...) {
  own_family("hurdle_lognormal", link_name(substitute(link), link), ...)
}

#' @rdname zeros
#' @export
zero_inflated_beta <- function(link = "logit", ...) {
  own_family("zero_inflated_beta", link_name(substitute(link), link), ...)
}

#' @rdname zeros
#' @export
zero_one_inflated_beta <- function(link = "logit", ...) {
  own_family("zero_one_inflated_beta", link_name(substitute(link), link), ...)
}
