# The families of categories, written from their definitions. `steps` has a row for each row and a column for each
# threshold: `disc * (threshold - mu)`. Each function gives the chance of each category.

sequential_chances <- function(stop) cbind(stop, 1) * t(apply(cbind(1, 1 - stop), 1L, cumprod))

ordinal_chances <- list(
  cumulative = function(steps, cdf) cbind(cdf(steps), 1) - cbind(0, cdf(steps)),
  sratio = function(steps, cdf) sequential_chances(cdf(steps)),
  cratio = function(steps, cdf) sequential_chances(1 - cdf(-steps)),
  acat = function(steps, cdf) proportions(t(apply(cbind(1, cdf(-steps) / (1 - cdf(-steps))), 1L, cumprod)), 1L)
)

softmax <- function(scores) proportions(exp(scores), 1L)

# The log likelihood of each row of `d`, from its chances.
nominal_densities <- list(
  categorical = function(chances, d, phi) log(chances[cbind(seq_len(nrow(d)), as.integer(factor(d$f)))]),
  multinomial = function(chances, d, phi) {
    vapply(seq_len(nrow(d)), function(i) dmultinom(d$counts[i, ], prob = chances[i, ], log = TRUE), 0)
  },
  dirichlet = function(chances, d, phi) {
    lgamma(phi) + rowSums((phi * chances - 1) * log(d$shares) - lgamma(phi * chances))
  }
)

nominal_responses <- c(categorical = "f", multinomial = "counts | trials(size)", dirichlet = "shares")

category_families <- c(ordinal_chances, nominal_densities)

# Rows share cells. The three columns of each matrix are named as the levels of `f` are.
category_table <- function(n = 60, seed = 1) {
  d <- transform(mixed_table(n, seed), x = round(x))
  withr::local_seed(seed)
  d$rating <- findInterval(d$y, c(-0.7, 0.2, 1)) + 1L
  d$counts <- matrix(rpois(3 * n, 2), n, dimnames = list(NULL, c("p", "q", "r")))
  d$size <- rowSums(d$counts)
  d$shares <- proportions(d$counts + runif(3 * n), 1L)
  d
}

nominal_formula <- function(name, right, ..., weighted = FALSE) {
  joint <- if (name == "multinomial") "+" else "|"
  left <- paste(nominal_responses[[name]], if (weighted) paste(joint, "weights(s)"))
  bf(as.formula(paste(left, "~", right), globalenv()), ...)
}

housing <- function() packaged("housing", "MASS")
