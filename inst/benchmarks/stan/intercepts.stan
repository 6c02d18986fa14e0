// Random intercepts, integrated out: the groups' means, and the scatter within groups.
data {
  int groups;
  int p;
  vector[groups] sizes;
  vector[groups] y;
  matrix[groups, p] x;
  matrix[p + 1, p + 1] scatter;
}
parameters {
  real intercept;
  vector[p] b;
  real<lower=0> sigma;
  real<lower=0> tau;
}
model {
  vector[p + 1] contrast = append_row(b, -1.0);
  target += (groups - sum(sizes)) * log(sigma) - dot_product(contrast, scatter * contrast) / (2 * square(sigma));
  y ~ normal(intercept + x * b, sqrt(square(tau) + square(sigma) ./ sizes));
  intercept ~ normal(0, 10);
  b ~ normal(0, 10);
  sigma ~ exponential(1);
  tau ~ exponential(1);
}
