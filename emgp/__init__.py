"""Bayesian density regression with enriched mixtures of Gaussian process experts."""
