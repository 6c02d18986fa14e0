# The distributions that priors may name: reading them from text, and drawing from them.

location_scale <- function(probability, quantile) {
  list(
    count = 2L,
    positive = 2L,
    probability = function(x, a, ...) probability((x - a[1L]) / a[2L], ...),
    quantile = function(p, a, ...) a[1L] + a[2L] * quantile(p, ...)
  )
}

laplace_probability <- function(x, lower.tail) {
  if (!lower.tail) {
    x <- -x
  }
  ifelse(x < 0, exp(x) / 2, 1 - exp(-x) / 2)
}

laplace_quantile <- function(p, lower.tail) {
  ifelse(p < 0.5, log(2 * p), -log(2 - 2 * p)) * if (lower.tail) 1 else -1
}

# `count` parameters, of which those numbered in `positive` must be; `lower` is where the support starts.
distributions <- list(
  flat = list(count = 0L),
  constant = list(count = 1L),
  lkj = list(count = 1L, positive = 1L),
  normal = location_scale(stats::pnorm, stats::qnorm),
  cauchy = location_scale(stats::pcauchy, stats::qcauchy),
  logistic = location_scale(stats::plogis, stats::qlogis),
  double_exponential = location_scale(laplace_probability, laplace_quantile),
  student_t = list(
    count = 3L,
    positive = c(1L, 3L),
    probability = function(x, a, ...) stats::pt((x - a[2L]) / a[3L], a[1L], ...),
    quantile = function(p, a, ...) a[2L] + a[3L] * stats::qt(p, a[1L], ...)
  ),
  exponential = list(
    count = 1L, positive = 1L, lower = 0, probability = function(x, a, ...) stats::pexp(x, a, ...),
    quantile = function(p, a, ...) stats::qexp(p, a, ...)
  ),
  gamma = list(
    count = 2L,
    positive = 1:2,
    lower = 0,
    probability = function(x, a, ...) stats::pgamma(x, a[1L], a[2L], ...),
    quantile = function(p, a, ...) stats::qgamma(p, a[1L], a[2L], ...)
  ),
  inv_gamma = list(
    count = 2L,
    positive = 1:2,
    lower = 0,
    probability = function(x, a, ...) stats::pgamma(1 / x, a[1L], a[2L], lower.tail = !..1),
    quantile = function(p, a, ...) 1 / stats::qgamma(p, a[1L], a[2L], lower.tail = !..1)
  ),
  lognormal = list(
    count = 2L,
    positive = 2L,
    lower = 0,
    probability = function(x, a, ...) stats::plnorm(x, a[1L], a[2L], ...),
    quantile = function(p, a, ...) stats::qlnorm(p, a[1L], a[2L], ...)
  ),
  uniform = list(count = 2L)
)

# A number written as arithmetic on constants; NA if it is anything else.
constant_value <- function(expression) {
  allowed <- c("+", "-", "*", "/", "^", "(", "sqrt", "log", "exp", "pi")
  value <- if (all(all.names(expression) %in% allowed)) {
    tryCatch(suppressWarnings(eval(expression, baseenv())), error = identity)
  }
  if (is.numeric(value) && length(value) == 1L) as.double(value) else NA_real_
}

read_code <- function(text) tryCatch(str2lang(text), error = function(e) quote(unreadable(text)))

parse_distribution <- function(text) {
  call <- switch(
    gsub("[ ()]", "", paste0("=", text)),
    `=` = ,
    `=flat` = quote(flat()),
    `=std_normal` = quote(normal(0, 1)),
    read_code(text)
  )
  name <- if (is.call(call)) sub("^lkj_corr(_cholesky)?$", "lkj", function_name(call)) else ""
  distribution <- distributions[[name]]
  if (is.null(distribution)) {
    fail("prior", "The prior ", quoted(text), " is not supported. Use one of ", quoted(names(distributions), 20L), ".")
  }
  parameters <- vapply(as.list(call)[-1L], constant_value, 0, USE.NAMES = FALSE)
  if (length(parameters) != distribution$count || !all(is.finite(parameters)) || !is.null(names(call))) {
    fail(
      "prior", "The prior ", quoted(text), " must have ", counted(distribution$count, "argument"),
      ", each an unnamed number."
    )
  }
  if (any(parameters[distribution$positive] <= 0)) {
    fail("prior", "The scale, rate, shape or degrees of freedom of the prior ", quoted(text), " must be positive.")
  }
  list(name = name, parameters = parameters)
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
parse_prior <- function(text, lb, ub, class) {
  prior <- parse_distribution(text)
  if (class %in% correlation_classes) {
    if (!prior$name %in% c("lkj", "flat") || any(nzchar(c(lb, ub)) & !is.na(c(lb, ub)))) {
      fail("prior", "The class ", quoted(class), " takes an lkj() prior without bounds, not ", quoted(text), ".")
    }
    return(list(name = "lkj", parameters = c(prior$parameters, 1)[1L]))
  }
  if (prior$name == "lkj") {
    fail("prior", "The prior ", quoted(text), " is for correlations, not the class ", quoted(class), ".")
  }
  ends <- if (prior$name == "uniform") prior$parameters else c(distributions[[prior$name]]$lower %||% -Inf, Inf)
  prior$lower <- max(parse_bound(lb, -Inf), ends[1L], if (class %in% scale_classes) 0)
  prior$upper <- min(parse_bound(ub, Inf), ends[2L])
  value <- if (prior$name == "constant") prior$parameters
  if (
    prior$lower >= prior$upper ||
      any(value < prior$lower | value > prior$upper | (value == 0 & class %in% c("sigma", "shape")))
  ) {
    fail(
      "prior", "The prior ", quoted(text), " with its bounds leaves no value that the class ", quoted(class),
      " can take."
    )
  }
  prior
}

scale_classes <- c("sd", "sigma", "shape")

correlation_classes <- c("cor", "rescor", "factor_cor")

is_improper <- function(prior) prior$name == "flat" && !is.finite(prior$upper - prior$lower)

draw_from_prior <- function(prior, count) {
  if (prior$name == "constant") {
    return(rep(prior$parameters, count))
  }
  if (prior$name %in% c("flat", "uniform")) {
    return(stats::runif(count, prior$lower, prior$upper))
  }
  # Inverting the nearer tail keeps its digits when the bounds lie far out.
  distribution <- distributions[[prior$name]]
  from_below <- distribution$probability(prior$lower, prior$parameters, lower.tail = TRUE) < 0.5
  ends <- distribution$probability(c(prior$lower, prior$upper), prior$parameters, lower.tail = from_below)
  values <- distribution$quantile(stats::runif(count, min(ends), max(ends)), prior$parameters, lower.tail = from_below)
  pmin(pmax(values, prior$lower, if (prior$lower == 0) .Machine$double.xmin else -Inf), prior$upper)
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
