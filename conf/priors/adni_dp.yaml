# The paper gives both mixtures the same priors.
defaults:
  - adni_edp
