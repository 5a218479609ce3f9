# One GP with an ARD squared-exponential kernel.
name: gp
baseline: gp
options:  # null is the method's default
  starts: null
  iterations: null
