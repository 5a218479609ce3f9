"""The Gaussian process experts: their GPyTorch model, priors, evidence and predictions."""
