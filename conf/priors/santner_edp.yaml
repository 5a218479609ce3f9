# The paper's priors for the damped cosines. A gamma is (shape, rate).
standardise: false
mean: [normal, 0, 0.5]
noise: [lognormal, -4.605170185988091, 0.5]  # log 0.01
magnitude: [gamma, 2, 1.5]
lengthscale: [gamma, 10, 0.5]
lengthscale_by_name:
  x1: [gamma, 3, 1]
inputs: [gaussian, mean, 0.25, 2, 1]  # centre (the training column's mean), weight, shape, rate
y_concentration: [gamma, 1, 1]
x_concentration: [gamma, 1, 1]
