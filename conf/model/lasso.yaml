# The cross-validated Lasso, with a Gaussian predictive.
name: lasso
baseline: lasso
options:  # null is the method's default
  folds: null
