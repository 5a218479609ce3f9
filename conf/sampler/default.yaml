# The estimator suits the chain's length to the table.
sweeps: null
