// Linear regression on the centred scatter of the predictors and, last, the response.
data {
  int n;
  int p;
  real centre;
  matrix[p + 1, p + 1] scatter;
}
parameters {
  real intercept;
  vector[p] b;
  real<lower=0> sigma;
}
model {
  vector[p + 1] contrast = append_row(b, -1.0);
  real squares = dot_product(contrast, scatter * contrast) + n * square(centre - intercept);
  target += -n * log(sigma) - squares / (2 * square(sigma));
  intercept ~ normal(0, 10);
  b ~ normal(0, 10);
  sigma ~ exponential(1);
}
