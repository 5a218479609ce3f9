# The treed GP, through R's tgp.
name: tgp
baseline: tgp
options:  # null is the method's default
  sweeps: null
  burn_in: null
  thin: null
