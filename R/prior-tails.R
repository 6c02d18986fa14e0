# How fast priors fall at their ends, which decides whether a posterior exists where the likelihood does not fall.

# The mass beyond t, towards +Inf (`side` 1) or -Inf (-1), goes as t^-index. A flat prior has the index -1.
tail_index <- function(prior, side = 1) {
  if (is.finite(if (side > 0) prior$upper else prior$lower)) {
    return(Inf)
  }
  switch(prior$name, flat = -1, cauchy = 1, student_t = , inv_gamma = prior$parameters[1L], Inf)
}

tail_indices <- function(priors, sides = 1) as.double(unlist(Map(tail_index, priors, rep_len(sides, length(priors)))))

# The density goes as exp(-rate * t).
tail_rate <- function(prior, side) {
  if (is.finite(if (side > 0) prior$upper else prior$lower)) {
    return(Inf)
  }
  parameters <- prior$parameters
  switch(
    prior$name,
    normal = ,
    constant = Inf,
    logistic = ,
    double_exponential = 1 / parameters[2L],
    exponential = parameters[1L],
    gamma = parameters[2L],
    0
  )
}

# A scale's mass below t goes as t^index.
zero_index <- function(prior) {
  if (prior$lower > 0) {
    return(Inf)
  }
  switch(prior$name, constant = , inv_gamma = , lognormal = Inf, gamma = prior$parameters[1L], 1)
}

# The index of a posterior along a cone of this dimension in which the likelihood is level, when the coordinates that
# it moves have priors of these `indices`.
cone_index <- function(indices, dimension) sum(indices + 1) - dimension

# Weights such as 1 / 3 add up with rounding.
is_improper_index <- function(index) index < 1e-8

refuse_improper <- function(...) fail("improper", "The posterior is improper: ", ...)
