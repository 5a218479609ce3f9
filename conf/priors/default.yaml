# The estimator's own priors, whatever the data and the model.
standardise: null
