"""Experiments: data sets, baselines, the scores that compare them, and the jobs that run them."""
