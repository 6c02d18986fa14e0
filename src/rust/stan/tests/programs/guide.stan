networks { matrix net(matrix x); real one(real x); }
data { int N; vector[N] y; matrix[N, 2] X; }
parameters { matrix[3, 2] net.l1.weight; real<lower=0> s; real c; simplex[2] p; }
model {
  net.l1.weight ~ normal(0, 1);
  s ~ exponential(1);
  c ~ normal(one(1), 1);
  y ~ normal(net(X)[:, 1] + (c > 0 ? p[1] : 0), s);
}
guide parameters { matrix[3, 2] m; real<lower=0> a; vector<lower=0>[2] k; }
guide {
  to_vector(net.l1.weight) ~ normal(to_vector(m), 0.1);
  c ~ normal(0, a);
  if (c > 0) s ~ gamma(a, 2); else s ~ normal(1, a);
  p ~ dirichlet(k);
}
