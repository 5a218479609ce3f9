"""Conjugate models of one input column within one x-cluster."""

from emgp.inputs.base import InputModel
from emgp.inputs.binomial import Binomial
from emgp.inputs.categorical import Categorical
from emgp.inputs.count import Count
from emgp.inputs.gaussian import Gaussian

__all__ = ["Binomial", "Categorical", "Count", "Gaussian", "InputModel"]
