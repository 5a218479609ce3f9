# The estimator with all its defaults, input selection among them.
name: auto
