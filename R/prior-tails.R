# How fast priors fall at their ends, which decides whether a posterior exists where the likelihood does not fall.

prior_traits <- function(priors) core("prior_traits", list(priors = priors))

# The mass beyond t, towards +Inf (`side` 1) or -Inf (-1), goes as t^-index. A flat prior has the index -1.
tail_index <- function(prior, side = 1) tail_indices(list(prior), side)

tail_indices <- function(priors, sides = 1) {
  traits <- prior_traits(priors)
  is_above <- rep_len(sides > 0, length(priors))
  replace(traits$index_below, is_above, traits$index_above[is_above])
}

# The density goes as exp(-rate * t).
tail_rate <- function(prior, side) prior_traits(list(prior))[[if (side > 0) "rate_above" else "rate_below"]]

# A scale's mass below t goes as t^index.
zero_index <- function(prior) prior_traits(list(prior))$zero_index

# The index of a posterior along a cone of this dimension in which the likelihood is level, when the coordinates that
# it moves have priors of these `indices`.
cone_index <- function(indices, dimension) sum(indices + 1) - dimension

# Weights such as 1 / 3 add up with rounding.
is_improper_index <- function(index) index < 1e-8

refuse_improper <- function(...) fail("improper", "The posterior is improper: ", ...)
