functions {
  real twice(real x);
  real twice(real x) { return 2 * x; }
  vector twice(vector x) { return x + x; }
  int ways(int n) { return n < 2 ? 1 : ways(n - 1) + ways(n - 2); }
  real fold(real x) { real y = x; while (y > 1) y /= 2; return y; }
  real tent_lpdf(real y, real m) { if (y < m) return y - m; else if (y > 9) reject("far: ", y); return m - y; }
  real tent_lcdf(real y, real m) { return logistic_lcdf(y | m, 1); }
  real tent_rng(real m) { return double_exponential_rng(m, 1); }
  void shrink_lp(vector b) { b ~ normal(0, 2); target += -0.1 * sum(b)^2; }
  real part(array[] real slice, int from, int to, vector m) { return normal_lupdf(slice | m[from:to], 1); }
  vector decay(real t, vector y, real k) { return -k * y; }
}
data { int<lower=0> N; array[N] real y; matrix[N, 2] X; array[N] int<lower=1, upper=2> g; }
transformed data { int picks[2] = {3, 1}; real centre = mean(y); row_vector[2] r = [1, 2]; print("N = ", N); }
parameters {
  real<lower=-1, upper=centre + 5> a;
  vector<offset=a, multiplier=2>[2] b;
  real<lower=0> s;
  array[2] simplex[3] p;
  ordered[2] cuts;
  cholesky_factor_corr[2] L;
  cov_matrix[2] S;
  sum_to_zero_vector[3] z;
}
transformed parameters {
  vector[N] m = X * b + twice(a);
  matrix<lower=-9>[2, 2] R = diag_pre_multiply(r, L) * L';
  m[picks] += z[2:3];
}
model {
  array[2] vector[2] path = ode_rk45(decay, b, 0, {0.5, 1.0}, s);
  a ~ tent(0) T[, 8];
  shrink_lp(b);
  s ~ student_t(3, 0, 1) T[0, ];
  for (one in p) one ~ dirichlet(rep_vector(2, 3));
  cuts ~ normal(0, 3);
  L ~ lkj_corr_cholesky(2);
  S ~ inv_wishart(4, identity_matrix(2));
  z ~ std_normal();
  for (n in 1:N) {
    if (g[n] == 1 && y[n] > 0 || !n) continue;
    g[n] ~ ordered_logistic(m[n], cuts);
    X[n] ~ multi_normal(path[g[n]], S);
    if (n > ways(4)) break;
  }
  target += reduce_sum(part, y, 1, m) - fold(s) + (a > 0 ? -a : a);
}
generated quantities { int k = categorical_rng(p[1]); real t = tent_rng(m[k %/% 2 + 1]); vector[2] c = R[:, 1]; }
