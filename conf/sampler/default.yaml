# The estimator suits the chains' length and number to the table.
sweeps: null
