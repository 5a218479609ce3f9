# The paper gives both mixtures the same priors.
defaults:
  - santner_edp
