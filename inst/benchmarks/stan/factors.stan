// An exploratory factor model on the items' means and scatter. The loadings are free to rotate.
data {
  int n;
  int p;
  int k;
  vector[p] centre;
  matrix[p, p] scatter;
}
transformed data {
  matrix[p, p] scatter_root = cholesky_decompose(scatter);
}
parameters {
  vector[p] mu;
  matrix[p, k] loadings;
  vector<lower=0>[p] sigma;
}
model {
  matrix[p, p] root = cholesky_decompose(tcrossprod(loadings) + diag_matrix(square(sigma)));
  matrix[p, p + 1] whitened = mdivide_left_tri_low(root, append_col(scatter_root, sqrt(n) * (centre - mu)));
  target += -n * sum(log(diagonal(root))) - dot_self(to_vector(whitened)) / 2;
  mu ~ normal(0, 10);
  to_vector(loadings) ~ normal(0, 1);
  sigma ~ exponential(1);
}
