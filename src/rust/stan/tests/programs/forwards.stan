data { int N; vector[N] y; matrix[N, 2] X; array[N] int g; }
parameters { real<lower=0> tau; vector[2] u; real<lower=0, upper=1> w; simplex[2] p; corr_matrix[2] C; ordered[2] o; }
transformed parameters { real<lower=0> s = sqrt(tau); }
model {
  tau ~ gamma(2, 1);
  u ~ multi_normal([0, 1]', quad_form_diag(C, [s, 1]));
  target += dirichlet_lpdf(p | [2, 3]') + lkj_corr_lpdf(C | 2);
  o ~ cauchy(0, 1);
  y[1] ~ normal(o[1], 1) T[-5, 5];
  for (n in 2:N) y[n] ~ normal(w * y[n - 1] + X[n] * u, s);
  g ~ categorical(p);
}
