pool <- list(
  x = 0.7, y = -1.9, z = 2.6, p = 0.3, zero = 0, one = 1, n = 7L, k = 3L, ns = c(4L, -2L, 9L, 1L),
  u = c(0.4, -1.3, 2.2), v = c(1.5, 0.6, 0.9), w = c(-0.8, 0.35), shares = c(0.2, 0.5, 0.3),
  r = stan_typed("row", c(-0.6, 1.1, 0.25)), s = stan_typed("row", c(1.4, -0.45)),
  a = stan_typed("reals", c(0.9, -2.1, 1.7, 0.2)), b = stan_typed("reals", c(1.3, 0.45)),
  G = stan_typed("grid", stan_numbers(2, 3)), X = stan_typed("vectors", stan_numbers(4, 2)),
  Y = stan_typed("vectors", stan_numbers(3, 2)), R = stan_typed("rows", stan_numbers(2, 3)),
  A = stan_numbers(2, 3), B = stan_numbers(3, 2), C = 1.5 + cos(stan_numbers(2, 3) * 3),
  d_u = c(0, 1, 2.5), d_A = rbind(c(0, 1, 0), c(2, 0, 1)), d_ties = stan_typed("reals", c(0, 1, 1, 0))
)

test_that("functions of one number are R's, element by element", {
  wide <- c(-30, -2.3, -0.4, 0.2, 1.7, 25)
  positive <- c(1e-6, 0.3, 1, 2.6, 90.5)
  share <- c(1e-9, 0.2, 0.5, 0.97)
  within <- c(-0.95, -0.2, 0, 0.6)
  broken <- c(-3.6, -1.3, -0.4, 0.2, 1.7, 25.1)
  on <- function(at, ...) lapply(list(...), function(own) list(at = at, truth = own))
  cases <- c(
    on(
      c(wide, 0), square = function(x) x^2, exp = exp, exp2 = function(x) 2^x, expm1 = expm1, sin = sin, cos = cos,
      tan = tan, atan = atan, sinh = sinh, cosh = cosh, tanh = tanh, asinh = asinh, inv_logit = plogis, Phi = pnorm,
      log1p_exp = function(x) log1p(exp(x)), log_inv_logit = function(x) plogis(x, log.p = TRUE),
      log1m_inv_logit = function(x) plogis(-x, log.p = TRUE), inv_cloglog = function(x) 1 - exp(-exp(x)),
      erf = function(x) 2 * pnorm(x * sqrt(2)) - 1, erfc = function(x) 2 * pnorm(-x * sqrt(2)),
      Phi_approx = function(x) plogis(0.07056 * x^3 + 1.5976 * x), plus = identity, minus = function(x) -x
    ),
    on(
      broken, abs = abs, fabs = abs, floor = floor, ceil = ceiling, round = round, trunc = trunc, tgamma = gamma,
      lgamma = lgamma, digamma = digamma, cbrt = function(x) sign(x) * abs(x)^(1 / 3), inv = function(x) 1 / x,
      inv_square = function(x) x^-2
    ),
    on(
      positive, sqrt = sqrt, inv_sqrt = function(x) x^-0.5, log = log, log2 = log2, log10 = log10, lgamma = lgamma,
      tgamma = gamma, digamma = digamma
    ),
    on(share, logit = qlogis, inv_Phi = qnorm, std_normal_qf = qnorm),
    on(2 * share, inv_erfc = function(x) -qnorm(x / 2) / sqrt(2)),
    on(within, asin = asin, acos = acos, atanh = atanh, log1p = log1p, log1m = function(x) log1p(-x)),
    on(-positive, log1m_exp = function(x) log(-expm1(x))),
    on(1.1 + positive, acosh = acosh)
  )
  for (k in seq_along(cases)) {
    own <- cases[[k]]
    expect_stan(paste0(names(cases)[k], "(x)"), "vector", function(values) own$truth(values$x), list(x = own$at))
  }
  expect_stan_table(pool, "matrix", "exp(A)" = exp(A), "-A" = -A)
  expect_stan_table(pool, "vectors", "tanh(X)" = tanh(X))
  expect_stan_table(pool, "reals", "exp(ns)" = exp(ns))
})

test_that("functions of two and three numbers are R's", {
  owen <- function(h, a) integrate(function(t) exp(-h^2 * (1 + t^2) / 2) / (1 + t^2), 0, a, rel.tol = 1e-12)$value
  expect_stan_table(
    pool, "real",
    "x + y - z * x / y" = x + y - z * x / y, "-x ^ y" = -x^y, "y ^ k" = y^k, "y ^ -2" = y^-2, "2 ^ x ^ z" = 2^x^z,
    "add(x, y) * subtract(x, y) + divide(multiply(x, x), y)" = (x + y) * (x - y) + x^2 / y,
    "pow(z, y)" = z^y, "pow(n, -k)" = n^-k, "atan2(y, -x)" = atan2(y, -x), "hypot(x, y)" = sqrt(x^2 + y^2),
    "fmax(x, y) + 2 * fmin(x, y)" = x + 2 * y, "max(x, y) + 2 * min(x, y)" = x + 2 * y,
    "fdim(x, y) + fdim(y, x)" = x - y, "fmod(y, x)" = y + 2 * x, "fmod(z, y)" = z + y, "ldexp(y, k)" = y * 8,
    "lbeta(x, z)" = lbeta(x, z), "beta(x, z)" = beta(x, z), "lchoose(n, k)" = lchoose(n, k),
    "lchoose(z, x)" = lgamma(z + 1) - lgamma(x + 1) - lgamma(z - x + 1),
    "binomial_coefficient_log(z, 2)" = log(z * (z - 1) / 2), "lchoose(-p, -x)" = lgamma(1 - p) - lgamma(1 - x) -
      lgamma(1 - p + x),
    "log_rising_factorial(z, x)" = lgamma(z + x) - lgamma(z), "log_falling_factorial(z, 2)" = log(z * (z - 1)),
    "lmultiply(y, x)" = y * log(x), "multiply_log(y, x)" = y * log(x), "log_sum_exp(x, y)" = log(exp(x) + exp(y)),
    "log_add_exp(x, y)" = log(exp(x) + exp(y)), "log_diff_exp(x, y)" = log(exp(x) - exp(y)),
    "log_inv_logit_diff(x, y)" = log(plogis(x) - plogis(y)), "gamma_p(z, x)" = pgamma(x, z),
    "gamma_q(x, z)" = 1 - pgamma(z, x), "owens_t(x, y)" = owen(x, y) / 2 / pi, "owens_t(y, p)" = owen(y, p) / 2 / pi,
    "inc_beta(x, z, p)" = pbeta(p, x, z), "if_else(x > y, x, y)" = x, "fma(x, y, z)" = x * y + z,
    "log_mix(p, x, y)" = log(p * exp(x) + (1 - p) * exp(y)), "step(x) + 2 * step(y)" = 1,
    "logit(inv_logit(y)) + log1m(inv_logit(y)) + log(exp(y))" = 2 * y + log(plogis(-y))
  )
  expect_stan_table(
    pool, "reals",
    "{pi(), e(), sqrt2(), log2(), log10()}" = c(pi, exp(1), sqrt(2), log(2), log(10)),
    "{log2(machine_precision()), positive_infinity(), negative_infinity(), not_a_number()}" = c(-52, Inf, -Inf, NaN),
    "pow(a, 2)" = a^2, "fmax(x, a)" = pmax(x, a), "pow(z, ns)" = z^ns
  )
  expect_stan_table(
    pool, "vector",
    "pow(v, u)" = v^u, "v .^ y" = v^y, "x .^ u" = x^u, "pow(u, {1, 2, 3})" = u^(1:3), "fma(u, x, v)" = u * x + v,
    "fma(x, y, u)" = x * y + u, "lbeta(v, x)" = lbeta(v, x)
  )
})

test_that("integers and tests behave as in C", {
  expect_stan_table(
    pool, "ints",
    "{n / k, -n / k, n %/% -k, n % k, -n % k, n % -k, divide(n, k), modulus(n, k)}" = c(2, -2, -2, 1, -1, 1, 2, 1),
    "{n + k, n - k, n * k, abs(-n), max(n, k), min(n, k), !n, !0}" = c(10, 4, 21, 7, 7, 3, 0, 1),
    "{choose(n, k), choose(k, n), choose(n, 0), choose(n, n), choose(33, 16)}" = c(35, 0, 1, 1, choose(33, 16)),
    "{x < y, x <= y, x > y, x >= y, x == y, x != y, x <= x, x < x, !x}" = c(0, 0, 1, 1, 0, 1, 1, 0, 0),
    "{int_step(x), int_step(y), int_step(0), is_nan(x), is_inf(x), is_inf(x / 0.0)}" = c(1, 0, 0, 0, 0, 1),
    "{is_nan(sqrt(y)), is_nan(sqrt(-y))}" = c(1, 0), "{to_int(2.9), to_int(-2.9)}" = c(2, -2),
    "to_int({1.5, -0.5})" = c(1, 0), "abs(ns)" = abs(ns), "cumulative_sum(ns)" = cumsum(ns),
    "{sum(ns), prod(ns), max(ns), min(ns)}" = c(12, -72, 9, -2), "sort_desc(ns)" = sort(ns, TRUE)
  )
})

test_that("functions keep their digits far out, and Stan's values at their edges", {
  expect_stan_table(
    pool, "real",
    "log1p_exp(2000 * x)" = 2000 * x, "log_inv_logit(1000 * y)" = 1000 * y, "log(inv_logit(100 * y))" = 100 * y,
    "log(Phi(10 * y))" = pnorm(10 * y, log.p = TRUE), "log_sum_exp(2000 * x, y)" = 2000 * x,
    "log_sum_exp(1000 * u)" = 1000 * u[3], "log_diff_exp(2000 * x, y)" = 2000 * x,
    "1e12 * erf(1e-12 * x)" = 2 * x / sqrt(pi), "1e12 * expm1(1e-12 * x)" = x, "1e12 * log1p(1e-12 * x)" = x,
    "1e12 * tanh(1e-12 * x)" = x, "1e12 * sinh(1e-12 * x)" = x, "1e12 * asinh(1e-12 * x)" = x,
    "tanh(2000 * x)" = 1, "hypot(1e200 * x, 1e200) / 1e200" = sqrt(x^2 + 1),
    "lbeta(1e12 * x, z)" = lbeta(1e12 * x, z), "lchoose(1e12 * x, 2)" = lchoose(1e12 * x, 2),
    "log(gamma_q(z, 300 * x))" = pgamma(300 * x, z, lower.tail = FALSE, log.p = TRUE),
    "inv_Phi(1e-200 * x)" = qnorm(1e-200 * x), "variance(u + 1e4)" = var(u),
    "pow(0, z)" = 0, "pow(y, 0)" = 1, "pow(1, y)" = 1, "pow(zero, 2)" = zero^2, "pow(zero, 1)" = zero,
    "pow(zero, 0)" = 1, "pow(zero, 3)" = zero^3, "lmultiply(0, zero)" = 0, "sqrt(0 * x)" = 0,
    "log_mix(0, x, y)" = y, "log_mix(1, x, y)" = x, "log_mix(p, x, negative_infinity())" = log(p) + x,
    "log_sum_exp(x, negative_infinity())" = x, "log_diff_exp(x, negative_infinity())" = x,
    "gamma_p(z, 0)" = 0, "gamma_q(z, 0)" = 1, "inc_beta(x, z, 0)" = 0, "inc_beta(x, z, 1)" = 1,
    "fmax(x, not_a_number())" = x, "fmin(sqrt(-z), x)" = x, "fmod(x, positive_infinity())" = x,
    "owens_t(x, 0)" = 0, "owens_t(0, x)" = atan(x) / 2 / pi, "lchoose(z, 0)" = 0,
    "lchoose(z, zero)" = lgamma(z + 1) - lgamma(zero + 1) - lgamma(z - zero + 1)
  )
  expect_stan_table(
    pool, "reals", is_smooth = FALSE,
    "round({one / 2, -one / 2, 2.5 * one, 0.49999999999999994 * one})" = c(1, -1, 3, 0),
    "{step(zero), cbrt(zero), sqrt(zero), abs(zero), hypot(zero, zero), atan2(zero, zero)}" = c(1, 0, 0, 0, 0, 0),
    "{log(zero), logit(zero), logit(one), log1m(one), log1m_exp(zero)}" = c(-Inf, -Inf, Inf, -Inf, -Inf),
    "{inv_Phi(zero), inv_Phi(one), inv(zero), lgamma(zero), atanh(one)}" = c(-Inf, Inf, Inf, Inf, Inf),
    "{Phi(1 / zero), Phi(-1 / zero), inv_logit(1 / zero), log1p_exp(-1 / zero), erf(1 / zero)}" = c(1, 0, 1, 0, 1),
    "{log_diff_exp(x, x), log_sum_exp(log(zero), log(zero))}" = c(-Inf, -Inf),
    "{log_diff_exp(log(zero), log(zero))}" = -Inf, "{lmultiply(zero, zero)}" = 0,
    "{log_mix(zero, x, y), log_mix(one, x, y)}" = c(y, x), "{lchoose(3 * one, 4), lchoose(3 * one, -1)}" = -c(Inf, Inf),
    "{pow(y, 3 * one)}" = y^3, "{fdim(1 / zero, 1 / zero)}" = 0,
    "{log(y), sqrt(y), acos(y), log1m(z), logit(z), log1m_exp(z), log_diff_exp(y, z), y ^ 0.5}" = rep(NaN, 8)
  )
})

test_that("reductions are R's", {
  lse <- function(x) log(sum(exp(x)))
  expect_stan_table(
    pool, "reals",
    "{sum(u), prod(u), max(u), min(u), mean(u), variance(u), sd(u), log_sum_exp(u)}" =
      c(sum(u), prod(u), max(u), min(u), mean(u), var(u), sd(u), lse(u)),
    "{sum(A), prod(A), max(A), min(A), mean(A), variance(A), sd(A), log_sum_exp(A)}" =
      c(sum(A), prod(A), max(A), min(A), mean(A), var(c(A)), sd(A), lse(A)),
    "{sum(a), prod(a), max(a), mean(a), sd(a), log_sum_exp(a)}" = c(sum(a), prod(a), max(a), mean(a), sd(a), lse(a)),
    "{dot_self(u), norm1(u), norm2(u), variance({u[1]})}" = c(sum(u^2), sum(abs(u)), sqrt(sum(u^2)), 0),
    "{dot_product(u, r), squared_distance(u, r), distance(r, u)}" = c(sum(u * r), sum((u - r)^2), sqrt(sum((u - r)^2))),
    "{dot_product(u, d_u), prod(u .* d_u), squared_distance(x, 1)}" = c(sum(u * d_u), 0, (x - 1)^2),
    "{sum(u[1:0]), prod(u[1:0]), max(u[1:0]), min(u[1:0]), log_sum_exp(u[1:0])}" = c(0, 1, -Inf, Inf, -Inf),
    "{log_mix(shares, u), log_mix([0, 1, 0]', u)}" = c(lse(log(shares) + u), u[2]),
    "{log_mix(shares, R)}" = sum(log(exp(R) %*% shares)), "{quantile(u, 0.3)}" = quantile(u, 0.3),
    "quantile(a, {0, 0.45, 1})" = quantile(a, c(0, 0.45, 1)), "sort_asc(a)" = sort(a), "cumulative_sum(a)" = cumsum(a)
  )
  expect_stan_table(
    pool, "vector",
    "softmax(u)" = exp(u - lse(u)), "log_softmax(u)" = u - lse(u), "softmax(1000 * u)" = c(0, 0, 1),
    "softmax(u + log(d_u))" = proportions(exp(u) * d_u), "cumulative_sum(u)" = cumsum(u),
    "sort_desc(u)" = sort(u, TRUE), "rows_dot_product(A, C)" = rowSums(A * C), "rows_dot_self(A)" = rowSums(A^2),
    "rows_dot_product(u, v) + rows_dot_self(u)" = u * v + u^2,
    "rows_dot_product(r, u') + rows_dot_self(r)" = sum(r * u + r^2)
  )
  expect_stan_table(
    pool, "row",
    "columns_dot_product(A, C)" = colSums(A * C), "columns_dot_self(A)" = colSums(A^2),
    "columns_dot_product(r, u') + columns_dot_self(r)" = r * u + r^2,
    "columns_dot_product(u, v) + columns_dot_self(u)" = sum(u * v + u^2)
  )
  expect_stan_table(
    pool, "ints",
    "sort_indices_asc(a)" = order(a), "sort_indices_desc(a)" = order(-a),
    "{rank(a, 1), rank(a, 2), rank(d_ties, 2)}" = c(2, 0, 2)
  )
})

test_that("containers are made, measured, cut and joined in Stan's order", {
  expect_stan_table(
    pool, "ints",
    "{size(A), size(X), size(G), num_elements(X), rows(A), cols(A)}" = c(6, 4, 2, 8, 2, 3),
    "{size(u), rows(u), cols(u), rows(r), cols(r), size(1.5)}" = c(3, 3, 1, 1, 3, 1),
    "append_array(dims(X), dims(A))" = c(4, 2, 1, 2, 3), "dims(u)" = c(3, 1), "dims(r)" = c(1, 3),
    "dims(rep_array(A, 4, 5, 1))" = c(4, 5, 1, 2, 3), "rep_array(n, 2)" = c(7, 7),
    "append_array(zeros_int_array(2), ones_int_array(1))" = c(0, 0, 1), "one_hot_int_array(3, 2)" = c(0, 1, 0),
    "linspaced_int_array(3, 1, 7)" = c(1, 4, 7), "linspaced_int_array(4, 1, 2)" = c(1, 1, 2, 2),
    "to_array_1d({{1, 2, 3}, {4, 5, 6}})" = 1:6, "reverse(ns)" = rev(ns)
  )
  expect_stan_table(
    pool, "vector",
    "rep_vector(x, 3)" = rep(x, 3), "append_row(zeros_vector(2), ones_vector(1))" = c(0, 0, 1),
    "uniform_simplex(4)" = rep(0.25, 4), "one_hot_vector(3, 3)" = c(0, 0, 1),
    "linspaced_vector(4, -1, 5)" = 2 * 0:3 - 1,
    "head(u, 2)" = u[1:2], "tail(u, 2)" = u[2:3], "segment(u, 2, 1)" = u[2], "reverse(u)" = rev(u),
    "append_row(head(u, 0), append_row(tail(u, 0), u))" = u, "col(A, 2)" = A[, 2], "sub_col(B, 2, 1, 2)" = B[2:3, 1],
    "append_row(x, append_row(u, x))" = c(x, u, x), "to_vector(A)" = c(A), "to_vector(a)" = a, "to_vector(ns)" = ns,
    "r'" = r, "diagonal(A)" = diag(A)
  )
  expect_stan_table(
    pool, "row",
    "rep_row_vector(x, 2)" = c(x, x), "append_col(zeros_row_vector(2), ones_row_vector(1))" = c(0, 0, 1),
    "one_hot_row_vector(2, 1)" = c(1, 0), "linspaced_row_vector(3, 0, 1)" = 0:2 / 2, "row(A, 2)" = A[2, ],
    "sub_row(A, 1, 2, 2)" = A[1, 2:3], "append_col(x, append_col(r, x))" = c(x, r, x), "to_row_vector(A)" = c(A)
  )
  expect_stan_table(
    pool, "reals",
    "append_array(zeros_array(2), ones_array(1))" = c(0, 0, 1), "one_hot_array(2, 2)" = c(0, 1),
    "linspaced_array(3, 1, 2)" = 2:4 / 2, "to_array_1d(A)" = c(A), "to_array_1d(G)" = c(t(G)),
    "append_array(a, b)" = c(a, b), "segment(a, 2, 3)" = a[2:4]
  )
  expect_stan_table(pool, "grid", "to_array_2d(A)" = A, "rep_array(x, 2, 3)" = matrix(x, 2, 3))
  expect_stan_table(
    pool, "vectors",
    "reverse(X)" = X[4:1, ], "append_array(X, Y)" = rbind(X, Y), "tail(X, 3)" = X[2:4, ],
    "rep_array(u, 2)" = rbind(u, u)
  )
  expect_stan_table(
    pool, "matrix",
    "rep_matrix(x, 2, 3)" = matrix(x, 2, 3), "rep_matrix(u, 2)" = cbind(u, u), "rep_matrix(r, 2)" = rbind(r, r),
    "block(A, 1, 2, 2, 2)" = A[, 2:3], "append_row(A, C)" = rbind(A, C), "append_col(A, C)" = cbind(A, C),
    "append_row(r, append_row(A, r))" = rbind(r, A, r), "append_col(w, append_col(A, w))" = cbind(w, A, w),
    "append_row(r, u')" = rbind(r, u), "append_col(u, v)" = cbind(u, v), "to_matrix(G)" = G, "to_matrix(R)" = R,
    "to_matrix(u)" = cbind(u), "to_matrix(r)" = rbind(r), "to_matrix(A, 3, 2)" = matrix(A, 3),
    "to_matrix(to_vector(A), 3, 2, 0)" = matrix(A, 3, byrow = TRUE), "to_matrix(a, 2, 2)" = matrix(a, 2),
    "to_matrix(a, 2, 2, 0)" = t(matrix(a, 2)), "to_matrix({{1, 2, 3}, {4, 5, 6}})" = rbind(1:3, 4:6),
    "transpose(A)" = t(A), "identity_matrix(3)" = diag(3), "diag_matrix(u)" = diag(u),
    "add_diag(A, x)" = A + diag(x, 2, 3), "add_diag(B, s)" = B + diag(s, 3, 2),
    "A + C" = A + C, "A - C" = A - C, "A .* C" = A * C, "A ./ C" = A / C, "C .^ A" = C^A,
    "x - A / x + x * A" = x - A / x + x * A, "x ./ C - C ./ x" = x / C - C / x, "A .* d_A" = A * d_A,
    "elt_divide(elt_multiply(A, A), C)" = A^2 / C
  )
})

for (size in list(c(2, 3), c(9, 11))) {
  test_that(paste("matrix algebra is R's at", size[1], "by", size[2]), {
    m <- size[1]
    n <- size[2]
    spd <- tcrossprod(stan_numbers(n, n + 2)) / n + diag(n)
    lower <- function(x) x * !upper.tri(x)
    own <- list(
      A = stan_numbers(m, n), B = stan_numbers(n, m), Q = stan_numbers(n, n) + diag(n)[n:1, ], S = spd,
      L = t(chol(spd)), u = stan_numbers(n), r = stan_typed("row", cos(1:n)), w = stan_numbers(m),
      d_A = round(stan_numbers(m, n)) * (seq_len(m) > 1), d_u = rep_len(c(0, 1, 2), n)
    )
    exponential <- function(x) with(eigen(x), Re(vectors %*% (exp(values) * solve(vectors))))
    upper <- function(x) chol(crossprod(x))
    expect_stan_table(
      own, "matrix",
      "A * B" = A %*% B, "A * Q" = A %*% Q, "multiply(Q, B)" = Q %*% B, "w * r" = outer(w, r), "d_A * Q" = d_A %*% Q,
      "Q * d_A'" = Q %*% t(d_A), "Q \\ B" = solve(Q, B), "A / Q" = A %*% solve(Q), "inverse(Q)" = solve(Q),
      "mdivide_left_tri_low(L, B)" = solve(L, B), "mdivide_right_tri_low(A, L)" = A %*% solve(L),
      "mdivide_left_spd(S, B)" = solve(S, B), "mdivide_right_spd(A, S)" = A %*% solve(S),
      "inverse_spd(S)" = solve(S), "chol2inv(L)" = solve(tcrossprod(L)), "cholesky_decompose(S)" = t(chol(S)),
      "abs(eigenvectors_sym(S))" = abs(eigen(S)$vectors[, n:1]), "qr_thin_R(B)" = upper(B),
      "qr_thin_Q(B)" = B %*% solve(upper(B)), "qr_thin_Q(A) * qr_thin_R(A)" = A,
      "matrix_power(Q, 3)" = Q %*% Q %*% Q, "matrix_power(Q, 0)" = diag(n),
      "symmetrize_from_lower_tri(Q)" = lower(Q) + t(lower(Q)) - diag(diag(Q)),
      "diag_pre_multiply(w, A)" = w * A, "diag_post_multiply(A, r)" = A %*% diag(r),
      "quad_form_diag(Q, u)" = Q * outer(u, u), "quad_form(Q, B)" = t(B) %*% Q %*% B,
      "quad_form_sym(S, B)" = t(B) %*% S %*% B, "tcrossprod(A)" = tcrossprod(A), "crossprod(A)" = crossprod(A),
      "multiply_lower_tri_self_transpose(B)" = tcrossprod(lower(B)),
      "multiply_lower_tri_self_transpose(A)" = tcrossprod(lower(A)),
      "matrix_exp(Q)" = exponential(Q), "matrix_exp_multiply(Q, B)" = exponential(Q) %*% B
    )
    sparse <- "csr_extract_w(d_A), csr_extract_v(d_A), csr_extract_u(d_A)"
    expect_stan(
      sprintf("csr_matrix_times_vector(%d, %d, %s, u)", m, n, sparse), "vector",
      function(values) values$d_A %*% values$u, own[c("d_A", "u")]
    )
    expect_stan_table(
      own, "vector",
      "A * u" = A %*% u, "d_A * u" = d_A %*% u, "A * d_u" = A %*% d_u, "mdivide_left(Q, u)" = solve(Q, u),
      "mdivide_left_tri_low(Q + 3, u)" = forwardsolve(Q + 3, u), "mdivide_left_spd(S, u)" = solve(S, u),
      "eigenvalues_sym(S)" = rev(eigen(S)$values)
    )
    expect_stan_table(
      own, "row",
      "r * B" = c(r %*% B), "mdivide_right(r, Q)" = solve(t(Q), r), "mdivide_right_tri_low(r, L)" = solve(t(L), r),
      "mdivide_right_spd(r, S)" = solve(S, r)
    )
    expect_stan_table(
      own, "real",
      "r * u" = sum(r * u), "determinant(Q)" = det(Q), "determinant(-Q)" = det(-Q), "trace(Q)" = sum(diag(Q)),
      "log_determinant(Q)" = log(abs(det(Q))), "log_determinant_spd(S)" = log(det(S)),
      "quad_form(Q, u)" = sum(u * Q %*% u), "quad_form_sym(S, u)" = sum(u * S %*% u),
      "trace_quad_form(Q, B)" = sum(diag(t(B) %*% Q %*% B))
    )
  })
}

test_that("matrices with zeros, ties and no rank are served", {
  expect_stan_table(
    pool, "real",
    "determinant([[x, x], [0, 0]])" = 0, "determinant([[0, x], [y, 0]])" = -x * y,
    "determinant([[one, 2], [1, 2]])" = 2 * one - 2, "sum(eigenvalues_sym(diag_matrix([x, x]')))" = 2 * x,
    "sum(matrix_exp([[0, zero], [0, 0]]))" = 2 + zero, "determinant(rep_matrix(x, 0, 0))" = 1,
    "sum(rep_matrix(x, 2, 0) * rep_matrix(x, 0, 3))" = 0
  )
  expect_stan_table(pool, "vector", "csr_extract_w(d_A)" = c(1, 2, 1))
  expect_stan_table(pool, "ints", "csr_extract_v(d_A)" = c(2, 1, 3), "csr_extract_u(d_A)" = c(1, 2, 4))
  expect_stan_table(
    pool, "vector",
    "csr_matrix_times_vector(2, 3, v, {2, 1, 3}, {1, 2, 4}, u)" = c(v[1] * u[2], v[2] * u[1] + v[3] * u[3])
  )
})

test_that("the covariances of Gaussian processes have their formulas", {
  shapes <- list(
    gp_exp_quad_cov = function(d) exp(-d^2 / 2), gp_exponential_cov = function(d) exp(-d),
    gp_matern32_cov = function(d) (1 + sqrt(3) * d) * exp(-sqrt(3) * d),
    gp_matern52_cov = function(d) (1 + sqrt(5) * d + 5 * d^2 / 3) * exp(-sqrt(5) * d)
  )
  apart <- function(one, other, scale = 1) {
    both <- t(t(rbind(cbind(one), cbind(other))) / scale)
    as.matrix(dist(both))[seq_len(NROW(one)), -seq_len(NROW(one))]
  }
  for (name in names(shapes)) {
    for (given in list("a", "d_ties", c("a", "b"), "X", c("X", "Y"))) {
      for (scale in c("x", if (given[1] == "X") "b")) {
        truth <- function(own) own$z^2 * shapes[[name]](apart(own[[1]], own[[length(given)]], own[[scale]]))
        expect_stan(sprintf("%s(%s, z, %s)", name, toString(given), scale), "matrix", truth, pool[c(given, "z", scale)])
      }
    }
  }
  expect_stan_table(
    pool, "matrix",
    "cov_exp_quad(d_ties, z, x)" = z^2 * exp(-apart(d_ties, d_ties, x)^2 / 2),
    "gp_matern32_cov(a, a, z, 1)" = z^2 * shapes$gp_matern32_cov(apart(a, a)),
    "gp_periodic_cov(a, z, x, p)" = z^2 * exp(-2 * sin(pi * apart(a, a) / p)^2 / x^2),
    "gp_periodic_cov(X, Y, z, x, 3)" = z^2 * exp(-2 * sin(pi * apart(X, Y) / 3)^2 / x^2)
  )
})

test_that("what Stan refuses is a classed error on data", {
  wrong <- c(
    "sum(u + w)", "sum(A * A)", "sum(A .* B)", "dot_product(u, w)", "sum(inverse(A))", "sum(head(u, 4))",
    "sum(tail(u, 4))", "sum(segment(u, 0, 2))", "sum(block(A, 2, 2, 2, 2))", "sum(row(A, 3))", "mean(u[1:0])",
    "sum(append_row(A, B))", "sum(to_matrix(u, 2, 2))", "sum(rep_vector(x, -1))", "sum(one_hot_vector(2, 3))",
    "sum(cholesky_decompose([[1, 2], [2, 1]]))", "sum(cholesky_decompose([[2, 0], [1, 2]]))", "n / (k - 3)",
    "n % (k - 3)", "to_int(1e10)", "quantile(u, 1.5)", "rank(u, 4)", "sum(diag_pre_multiply(u, A))",
    "sum(gp_exp_quad_cov(a, y, x))", "sum(linspaced_vector(3, x, y))", "sum(add_diag(A, u))", "choose(40, 20)",
    "choose(-1, 2)", "log_mix(z, x, y)", "log_mix(u, v)", "inv_Phi(z)", "gamma_p(y, x)", "inc_beta(x, x, z)"
  )
  for (code in wrong) {
    used <- pool[intersect(strsplit(code, "\\W+")[[1L]], names(pool))]
    expect_error(stan_model(used, model = paste("target +=", code, ";")), class = "suffbayes_error", label = code)
  }
})

test_that("factorials, hidden Markov chains and full QR factors are their definitions", {
  expect_stan_table(
    pool, "real",
    "rising_factorial(y, k)" = y * (y + 1) * (y + 2), "falling_factorial(y, k)" = y * (y - 1) * (y - 2),
    "lmgamma(k, z)" = 1.5 * log(pi) + sum(lgamma(z - 0:2 / 2)),
    "hmm_marginal(A, [[p, 1 - p], [0.6, 0.4]], [x, 1 - x]')" = {
      moves <- rbind(c(p, 1 - p), c(0.6, 0.4))
      paths <- as.matrix(expand.grid(1:2, 1:2, 1:2))
      chance <- function(s) c(x, 1 - x)[s[1]] * prod(moves[cbind(s[-3], s[-1])], exp(A[cbind(s, 1:3)]))
      log(sum(apply(paths, 1L, chance)))
    }
  )
  expect_stan_table(pool, "vector", "log_sum_exp(u, v)" = log(exp(u) + exp(v)), "z / u" = z / u)
  expect_stan_table(
    pool, "matrix",
    "qr_Q(B) * qr_R(B)" = B, "crossprod(qr_Q(B))" = diag(3), "qr_R(B)" = rbind(chol(crossprod(B)), 0)
  )
})

test_that("the help page lists functions that exist", {
  page <- tools::Rd_db("suffbayes")[["stan-functions.Rd"]]
  sections <- paste(unlist(Filter(function(own) attr(own, "Rd_tag") == "\\section", page)), collapse = "")
  names <- setdiff(unlist(strsplit(gsub("[A-Z][a-z ]+\n", "", sections), "[,.[:space:]]+")), "")
  is_refused <- function(call) {
    inherits(tryCatch(suff_stan(paste("model {", call, "}")), error = identity), "suffbayes_unsupported_error")
  }
  is_missing <- function(name) is_refused(sprintf("target += %s();", name)) && is_refused(sprintf("1 ~ %s();", name))
  expect_gt(length(names), 280L)
  expect_identical(Filter(is_missing, c(names, "trigamma")), "trigamma")
})
