"""The scikit-learn face: a regressor, a classifier, and `load`."""

from emgp.estimators.classifier import EMGPClassifier
from emgp.estimators.loading import load
from emgp.estimators.regressor import EMGPRegressor

__all__ = ["EMGPClassifier", "EMGPRegressor", "load"]
