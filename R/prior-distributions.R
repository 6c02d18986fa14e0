# Reading priors from text, and drawing from them. The core holds the distributions of single parameters.

# By name, how many arguments each takes.
distributions <- function() {
  from_core$distributions <- from_core$distributions %||% c(core("prior_distributions", list()), lkj = 1)
  from_core$distributions
}

# A number written as arithmetic on constants; NA if it is anything else.
constant_value <- function(expression) {
  values <- constant_values(expression)
  if (length(values) == 1L) values else NA_real_
}

read_code <- function(text) tryCatch(str2lang(text), error = function(e) quote(unreadable(text)))

# list(name, parameters); except for lkj, also the `ends` of the support and the `widest` range that bounds may have.
parse_distribution <- function(text) {
  call <- switch(
    paste0("=", gsub("[ ()]", "", text, perl = TRUE)),
    `=` = ,
    `=flat` = quote(flat()),
    `=std_normal` = quote(normal(0, 1)),
    read_code(text)
  )
  name <- if (is.call(call)) function_name(call) else ""
  name <- if (name %in% c("lkj_corr", "lkj_corr_cholesky")) "lkj" else name
  count <- distributions()[[name]]
  if (is.null(count)) {
    choices <- quoted(names(distributions()), Inf)
    fail("prior", "The prior ", quoted(text), " is not supported. Use one of ", choices, ".")
  }
  parameters <- vapply(as.list(call)[-1L], constant_value, 0, USE.NAMES = FALSE)
  unknown <- setdiff(all.vars(call), "pi")
  if (length(unknown) && is.null(names(call))) {
    fail(
      "prior", "The prior ", quoted(text), " needs a number for ", quoted(unknown[1L]), ". Write it in, or pass it ",
      "with stanvar()."
    )
  }
  if (length(parameters) != count || !all(is.finite(parameters)) || !is.null(names(call))) {
    fail("prior", "The prior ", quoted(text), " must have ", counted(count, "argument"), ", each an unnamed number.")
  }
  distribution <- list(name = name, parameters = parameters)
  support <- if (name != "lkj") {
    core("prior_support", distribution)
  } else if (parameters <= 0) {
    list(role = "shape", demand = "positive")
  }
  if (!is.null(support$demand)) {
    fail("prior", "The ", support$role, " of the prior ", quoted(text), " must be ", support$demand, ".")
  }
  c(distribution, support)
}

parse_bound <- function(text, otherwise) {
  if (is.na(text) || !nzchar(text)) {
    return(otherwise)
  }
  value <- constant_value(read_code(text))
  if (is.na(value)) {
    fail("prior", "The bound ", quoted(text), " must be a number.")
  }
  value
}

# A prior as the core takes it: list(name, parameters, lower, upper).
# `least` and `most` are the parameter's own bounds. A constant may not equal the second, nor the first if it `is_open`.
parse_prior <- function(text, lb, ub, class, least = -Inf, is_open = FALSE, most = Inf) {
  has_bounds <- any(are_bounded(list(lb = lb, ub = ub)))
  if (class %in% simplex_classes) {
    return(parse_simplex_prior(text, has_bounds, class))
  }
  # The coefficients are a special term's, as in term-shrinkage.R.
  prior <- parse_distribution(if (is_shrinkage(text)) "normal(0, 1)" else text)
  if (class %in% correlation_classes) {
    if (!prior$name %in% c("lkj", "flat") || has_bounds) {
      fail("prior", "The class ", quoted(class), " takes an lkj() prior without bounds, not ", quoted(text), ".")
    }
    return(list(name = "lkj", parameters = c(prior$parameters, 1)[1L]))
  }
  if (prior$name == "lkj") {
    fail("prior", "The prior ", quoted(text), " is for correlations, not the class ", quoted(class), ".")
  }
  lower <- max(parse_bound(lb, -Inf), prior$ends[1L], least)
  upper <- min(parse_bound(ub, Inf), prior$ends[2L], most)
  value <- if (prior$name == "constant") prior$parameters
  if (lower >= upper || any(value < lower | value > upper | value == most | (is_open & value == least))) {
    fail(
      "prior", "The prior ", quoted(text), " with its bounds leaves no value that the class ", quoted(class),
      " can take."
    )
  }
  if (upper - lower > prior$widest) {
    fail(
      "prior", "The prior ", quoted(text), " is periodic, so it needs `lb` and `ub` at most 2 * pi apart, ",
      "best on either side of its location."
    )
  }
  list(name = prior$name, parameters = prior$parameters, lower = lower, upper = upper)
}

correlation_classes <- c("cor", "rescor", "factor_cor", "cortime", "corme")

simplex_classes <- c("simo", "R2D2_phi", "theta")

is_improper <- function(prior) prior$name == "flat" && !is.finite(prior$upper - prior$lower)

# About zero.
is_symmetric <- function(prior) prior_traits(list(prior))$is_symmetric == 1

draw_from_prior <- function(prior, count) {
  # With one seed each, two parameters among thousands could get the same draws.
  core("draw_prior", list(prior = prior, count = count, seeds = c(new_seed(), new_seed())))
}

# LKJ correlations, a column for each pair above the diagonal, from independent partial correlations on a C-vine.
draw_correlations <- function(size, eta, count) {
  root <- array(0, c(count, size, size))
  for (j in seq_len(size)) {
    remaining <- 1
    for (i in seq_len(j - 1L)) {
      shape <- eta + (size - 1 - i) / 2
      partial <- 2 * stats::rbeta(count, shape, shape) - 1
      root[, i, j] <- partial * remaining
      remaining <- remaining * sqrt(1 - partial^2)
    }
    root[, j, j] <- remaining
  }
  pairs <- upper_pairs(size)
  matrix(
    unlist(Map(function(i, j) rowSums(root[, , i, drop = FALSE] * root[, , j, drop = FALSE]), pairs$row, pairs$col)),
    count
  )
}
