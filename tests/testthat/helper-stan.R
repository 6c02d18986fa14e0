# Holds Stan expressions to R's, on known numbers, in a graph, and recorded at each point.

stan_types <- c(
  int = "int", real = "real", vector = "vector[%d]", row = "row_vector[%d]", matrix = "matrix[%d, %d]",
  ints = "array[%d] int", reals = "array[%d] real", grid = "array[%d, %d] real", vectors = "array[%d] vector[%d]",
  rows = "array[%d] row_vector[%d]"
)

stan_typed <- function(type, x) structure(x, stan = type)

stan_type <- function(x) {
  plain <- if (is.integer(x)) c("int", "ints") else c("real", "vector")
  attr(x, "stan") %||% if (is.matrix(x)) "matrix" else plain[1L + (length(x) != 1L)]
}

stan_ranks <- nchar(gsub("[^%]", "", stan_types))

stan_declared <- function(x, name, type = stan_type(x)) {
  dims <- list(NULL, length(x), dim(x))[[stan_ranks[[type]] + 1L]]
  paste(do.call(sprintf, c(stan_types[[type]], as.list(dims))), name)
}

# Arrays go row after row among the coordinates, and matrices column after column.
stan_coordinates <- function(values) {
  as.double(unlist(lapply(values, function(x) if (stan_type(x) %in% c("grid", "vectors", "rows")) t(x) else x)))
}

stan_model <- function(values, free = NULL, model = "", is_recorded = FALSE, generated = "") {
  declared <- function(names) paste0(unlist(Map(stan_declared, values[names], names)), rep(";", length(names)))
  known <- setdiff(names(values), free)
  loop <- if (is_recorded) {
    first <- paste0(free[1L], strrep("[1]", stan_ranks[[stan_type(values[[free[1L]]])]]))
    paste("{ real t_ =", first, "; while (t_ > 1e30) t_ /= 2; }")
  }
  code <- c(
    "data {", declared(known), "} parameters {", declared(free), "} model {", loop, model,
    "} generated quantities {", generated, "}"
  )
  found <- suff_stan(code, values[known])
  stopifnot(!is_recorded || !is.null(found$program$recorded_at))
  found
}

stan_draws <- function(generated, values = list(), count = 2) {
  model <- stan_model(values, generated = generated)
  draws <- unclass(as.matrix(fit_suff(model, chains = 1, iter = count, warmup = 0, seed = 1)))
  draws[, colnames(draws) != "lp__", drop = FALSE]
}

# A way to move that keeps a simplex, a symmetry, a unit diagonal, or a triangle and its ones.
stan_direction <- function(x) {
  way <- x
  way[] <- (1.2 + cos(2.1 * seq_along(x))) * ifelse(x == 0, 1, x)
  if (!is.matrix(x)) {
    return(if (length(x) > 1L && isTRUE(abs(sum(x) - 1) < 1e-12)) way - x * sum(way) else way)
  }
  if (nrow(x) == ncol(x) && all(x == t(x))) {
    way <- (way + t(way)) * (1 - diag(nrow(x)) * all(diag(x) == 1))
  }
  if (all(x[upper.tri(x)] == 0)) way * (!upper.tri(x) & x != 1) else way
}

stan_gap <- function(what, found, right, tolerance, least) {
  is_near <- abs(found - right) <= tolerance * pmax(abs(right), least) & is.finite(right)
  wrong <- which(!((is_near | found == right | (is.na(found) & is.na(right))) %in% TRUE))[1L]
  if (!is.na(wrong)) sprintf("%s [%d]: %.12g, not %.12g", what, wrong, found[wrong], right[wrong])
}

# The target is a weighted sum of the result. An infinity enters as exp(-Inf), which tells it from NaN.
stan_parameter_gaps <- function(code, type, truth, values, free, is_recorded, is_smooth) {
  right <- truth(values)
  weights <- right
  weights[] <- (2 + sin(seq_along(right))) / pmax(abs(right), 0.01) / length(right)
  total <- function(values) sum((weights * truth(values))[is.finite(right)])
  rank <- stan_ranks[[type]]
  loops <- sprintf("for (%s in 1:%d)", c("i_", "j_"), c(NROW(right), NCOL(right)))[seq_len(rank)]
  term <- "target += w_@ == 0 ? exp(-abs(out@)) : w_@ * out@;"
  term <- gsub("@", c("", "[i_]", "[i_, j_]")[rank + 1L], term, fixed = TRUE)
  given <- c(values, list(w_ = stan_typed(c("real", "vector", "matrix")[rank + 1L], weights)))
  model <- stan_model(given, free, c(stan_declared(right, "out", type), "=", code, ";", loops, term), is_recorded)
  stan_target_gaps(model, total, values, free, is_smooth && all(is.finite(right)))
}

stan_target_gaps <- function(model, total, values, free, is_smooth = TRUE) {
  at <- stan_coordinates(values[free])
  gap <- stan_gap("value", model$log_density(at), total(values), 1e-8, 1)
  if (length(gap) || !is_smooth) {
    return(gap)
  }
  slopes <- split(model$gradient(at), rep(seq_along(free), lengths(values[free])))
  unlist(Map(free, slopes, f = function(name, slope) {
    way <- stan_direction(values[[name]])
    moved <- function(step) total(replace(values, name, list(values[[name]] + step * way)))
    found <- sum(slope * stan_coordinates(list(way)))
    stan_gap(paste("slope by", name), found, (moved(1e-6) - moved(-1e-6)) / 2e-6, 2e-5, 0.1)
  }))
}

stan_labelled <- function(label, gaps) sprintf("%s: %s", label, tryCatch(gaps, error = conditionMessage))

# With all the reals as parameters, and then with each alone. Names that start with `d_` are always data.
stan_gaps_each_way <- function(values, gaps) {
  reals <- grep("^d_", names(Filter(is.double, values)), value = TRUE, invert = TRUE)
  sets <- unique(c(if (length(reals)) list(reals), as.list(reals)))
  unlist(lapply(seq_along(sets), function(k) {
    c(
      stan_labelled(paste("graph of", toString(sets[[k]])), gaps(sets[[k]], FALSE)),
      # A record treats each argument alike, so the last alone stands for the others.
      if (k %in% c(1L, length(sets))) stan_labelled(paste("record of", toString(sets[[k]])), gaps(sets[[k]], TRUE))
    )
  }))
}

expect_no_gaps <- function(code, gaps) expect(!length(gaps), paste(c(code, gaps), collapse = "\n  "))

# `truth` takes the `values`.
expect_stan <- function(code, type, truth, values, is_smooth = TRUE) {
  right <- truth(values)
  known <- stan_labelled("known", {
    found <- stan_draws(paste(stan_declared(right, "out", type), "=", code, ";"), values)[1L, ]
    stan_gap("value", found, as.double(right), 1e-9, 0.01)
  })
  gaps <- function(free, is_recorded) stan_parameter_gaps(code, type, truth, values, free, is_recorded, is_smooth)
  expect_no_gaps(code, c(known, if (!anyNA(right)) stan_gaps_each_way(values, gaps)))
}

expect_statement <- function(code, truth, values) {
  known <- stan_labelled("known", {
    stan_gap("value", stan_model(values, model = code)$log_density(numeric()), truth(values), 1e-9, 1)
  })
  gaps <- function(free, is_recorded) stan_target_gaps(stan_model(values, free, code, is_recorded), truth, values, free)
  expect_no_gaps(code, c(known, stan_gaps_each_way(values, gaps)))
}

# A mixture tells a rejection from a density of zero.
expect_ruled_out <- function(code, values, name, wrong) {
  statement <- sprintf("target += log_sum_exp(%s, 0);", code)
  gaps <- lapply(c(FALSE, TRUE), function(is_recorded) {
    model <- stan_model(values, name, statement, is_recorded)
    found <- vapply(c(values[[name]], wrong), model$log_density, 0)
    texts <- sprintf("%s of %s = %g: %g", if (is_recorded) "record" else "graph", name, c(values[[name]], wrong), found)
    texts[(found == -Inf) != (seq_along(found) > 1L)]
  })
  values[[name]] <- wrong[1L]
  as_data <- tryCatch(stan_model(values, model = statement), suffbayes_error = function(e) NULL)
  expect_no_gaps(code, c(unlist(gaps), if (!is.null(as_data)) sprintf("%s = %g is taken as data", name, wrong[1L])))
}

# Each of `...` is `"Stan code" = R code`, on the variables of `pool`.
expect_stan_table <- function(pool, type, ..., is_smooth = TRUE) {
  cases <- eval(substitute(alist(...)))
  caller <- parent.frame()
  for (k in seq_along(cases)) {
    code <- names(cases)[k]
    used <- intersect(strsplit(code, "\\W+")[[1L]], names(pool))
    expect_stan(code, type, function(values) eval(cases[[k]], values, caller), pool[used], is_smooth)
  }
}

stan_numbers <- function(...) {
  dims <- c(...)
  numbers <- sin(seq_len(prod(dims))^2 * 0.37 + sum(dims * seq_along(dims)))
  if (length(dims) > 1L) array(numbers, dims) else numbers
}

stan_regression <- "
data { int<lower=0> N; vector[N] x; vector[N] y; }
parameters { real a; real b; real<lower=0> s; }
model {
  a ~ normal(0, 20);
  b ~ normal(0, 5);
  s ~ exponential(0.1);
  for (n in 1:N) y[n] ~ normal(a + b * x[n], s);
}"

stan_cars <- list(N = 50, x = datasets::cars$speed, y = datasets::cars$dist)

# Holds the density of a program with the free parameters `p` to a function of them, at each row of `points`.
expect_target <- function(code, truth, points, data = list(), is_recorded = FALSE, tolerance = 1e-9) {
  model <- suff_stan(code, data)
  expect_identical(!is.null(model$program$recorded_at), is_recorded)
  for (p in asplit(as.matrix(points), 1L)) {
    p <- as.double(p)
    expect_equal(model$log_density(p), truth(p), tolerance = tolerance)
    slope <- function(k) (truth(replace(p, k, p[k] + 1e-5)) - truth(replace(p, k, p[k] - 1e-5))) / 2e-5
    if (is.finite(truth(p))) {
      expect_equal(model$gradient(p), vapply(seq_along(p), slope, 0), tolerance = 1e-5)
    }
  }
  invisible(model)
}

# Of independent or nearly independent draws, within four standard errors.
expect_moments <- function(draws, mean, sd) {
  draws <- as.matrix(draws)
  expect_lt(max(abs(colMeans(draws) - mean) / sd), 4 / sqrt(nrow(draws) / 2))
  expect_lt(max(abs(apply(draws, 2L, stats::sd) / sd - 1)), 6 / sqrt(nrow(draws) / 2))
}
