# The models and data that are timed. Each workload is a function, so that its data exist only while it runs.

# `scale` multiplies the priors' scales. `program` is the Stan program on sufficient statistics, if there is one.
workload <- function(formula, data, family = gaussian(), ..., scale = 1, program = NULL) {
  list(formula = formula, data = data, family = family, scale = scale, program = program, ...)
}

normal_columns <- function(rows, count, prefix = "x", sd = 1) {
  list2DF(sapply(paste0(prefix, seq_len(count)), function(name) rnorm(rows, sd = sd), simplify = FALSE))
}

linear_workload <- function(rows, count) {
  data <- normal_columns(rows, count)
  workload(reformulate(names(data), "y"), cbind(data, y = data$x1 - 2 * data$x2 + rnorm(rows)), program = "linear")
}

grouped_workload <- function(rows, levels, slopes = FALSE) {
  data <- normal_columns(rows, 5)
  formula <- reformulate(c(names(data), if (slopes) "(x1 | g)" else "(1 | g)"), "y")
  data$g <- factor(sample(levels, rows, replace = TRUE))
  data$y <- rnorm(levels)[data$g] + (1 + slopes * rnorm(levels, sd = 0.5)[data$g]) * data$x1 + rnorm(rows)
  workload(formula, data, program = if (!slopes) "intercepts")
}

poisson_workload <- function(rows, count) {
  data <- normal_columns(rows, count, sd = 0.5)
  workload(reformulate(names(data), "y"), cbind(data, y = rpois(rows, exp(1 + data$x1 - data$x2))), poisson())
}

# One predictor is skewed, and one is a rare flag.
logistic_workload <- function(rows, count) {
  data <- transform(normal_columns(rows, count), x2 = exp(x2 / 2), x3 = as.numeric(x3 > 2))
  chance <- plogis(0.5 * data$x1 + 0.4 * data$x2 + data$x3 - 1.5)
  workload(reformulate(names(data), "y"), cbind(data, y = rbinom(rows, 1, chance)), binomial())
}

insurance_workload <- function(rows) {
  data <- list2DF(lapply(c(area = 12, age = 6, car = 5), function(levels) factor(sample(levels, rows, replace = TRUE))))
  data$years <- runif(rows, 0.2, 1)
  data$claims <- rpois(rows, data$years * exp(0.1 * (as.integer(data$car) - as.integer(data$age)) - 1))
  workload(claims ~ area + age + car + offset(log(years)), data, poisson())
}

factor_workload <- function(rows, items, factors) {
  scores <- normal_columns(rows, factors)
  data <- normal_columns(rows, items, "y", sd = 0.6)
  data[] <- Map(function(noise, score) noise + 0.8 * score, data, rep_len(scores, items))
  workload(
    as.formula(sprintf("cbind(%s) ~ 1", toString(names(data)))), data, factor_model(factors), program = "factors"
  )
}

two_group_workload <- function(rows) {
  data <- data.frame(g = factor(rep_len(1:2, rows)), y1 = rnorm(rows))
  data$y2 <- c(0.7, -0.3)[data$g] * data$y1 + c(1, 3)[data$g] + rnorm(rows, sd = c(0.5, 1)[data$g])
  workload(cbind(y1, y2) ~ 0 + g, data, cov_by = ~g, program = "two_groups")
}

packaged <- function(name, package) {
  found <- new.env()
  utils::data(list = name, package = package, envir = found)
  found[[name]]
}

count_label <- function(x) format(x, big.mark = ",", scientific = FALSE, trim = TRUE)

# A workload for each pair of sizes, named by filling them into `label`.
sized <- function(label, make, rows, other, ...) {
  grid <- expand.grid(rows = rows, other = other)
  made <- Map(function(rows, other) function() make(rows, other, ...), grid$rows, grid$other)
  setNames(made, sprintf(label, count_label(grid$rows), count_label(grid$other)))
}

workloads <- c(
  sized("Linear, %s x %s", linear_workload, 10^(2:6), 10),
  sized("Linear, %s x %s", linear_workload, 1e6, 20),
  sized("Linear, %s x %s", linear_workload, 10^(2:4), c(100, 500)),
  sized("Intercepts, %s rows, %s groups", grouped_workload, 1e4, c(5, 50, 250)),
  sized("Intercepts, %s rows, %s groups", grouped_workload, 1e6, 1e4),
  sized("Slopes, %s rows, %s groups", grouped_workload, 1e6, 1e4, slopes = TRUE),
  sleepstudy = function() workload(Reaction ~ Days + (Days | Subject), packaged("sleepstudy", "lme4"), scale = 50),
  Chem97 = function() workload(score ~ gcsecnt + gender + (1 | lea / school), packaged("Chem97", "mlmRev")),
  InstEval = function() workload(y ~ service + (1 | s) + (1 | d) + (1 | dept), packaged("InstEval", "lme4")),
  star = function() {
    data <- na.omit(packaged("star", "mlmRev")[c("math", "gr", "sx", "eth", "cltype", "id", "tch", "sch")])
    workload(math ~ gr + sx + eth + cltype + (1 | id) + (1 | tch) + (1 | sch), data, scale = 200, columns = 16)
  },
  sized("Logistic, %s x %s", logistic_workload, c(1e5, 1e6), 20),
  sized("Poisson, %s x %s", poisson_workload, 1e3, c(10, 100)),
  sized("Poisson, %s x %s", poisson_workload, c(1e4, 1e6), 10),
  `Insurance, 1,000,000 rows` = function() insurance_workload(1e6),
  Contraception = function() {
    workload(use ~ age + urban + livch + (1 | district), packaged("Contraception", "mlmRev"), binomial())
  },
  `Two groups, 10,000 rows` = function() two_group_workload(1e4),
  `Factors, 500 rows, 10 items, 2 factors` = function() factor_workload(500, 10, 2),
  `Factors, 500 rows, 20 items, 5 factors` = function() factor_workload(500, 20, 5),
  `Factors, 2,000 rows, 100 items, 5 factors` = function() replace(factor_workload(2000, 100, 5), "program", NULL),
  `bfi, 5 factors` = function() {
    items <- packaged("bfi", "psychTools")[1:25]
    workload(as.formula(sprintf("cbind(%s) ~ 1", toString(names(items)))), items, factor_model(5))
  }
)

load_workload <- function(name) {
  set.seed(1)
  workloads[[name]]()
}

has_groups <- function(w) "|" %in% all.names(w$formula)

is_multivariate <- function(w) is.call(w$formula[[2L]])
