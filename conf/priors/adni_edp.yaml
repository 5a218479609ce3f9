# The paper's priors for the Alzheimer's challenge. A gamma is (shape, rate).
standardise: false
mean: [normal, 20, 7.5]
noise: [gamma, 1.5, 0.5]
magnitude: [gamma, 2, 1]
lengthscale_by_name:
  age: [gamma, 3, 0.15]
  gender: [gamma, 2, 5]
  mmse: [gamma, 3, 1]
  education: [gamma, 5, 1]
  apoe4: [gamma, 3, 5]
  diagnosis: [gamma, 2, 4]
inputs_by_name:
  age: [gaussian, 72, 2, 2, 10]  # centre, weight, shape, rate
  gender: [categorical, 1, 1]
  mmse: [binomial, 30, 5, 1]  # trials, and the beta's two shapes
  education: [binomial, 20, 3, 2]
  apoe4: [binomial, 2, 1, 3]
  diagnosis: [binomial, 3, 1, 1]
y_concentration: [gamma, 1, 1]
x_concentration: [gamma, 1, 1]
