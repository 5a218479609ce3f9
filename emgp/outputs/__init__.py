"""Output types: p(y | z) for the latent z that the experts model."""

from emgp.outputs.base import Output
from emgp.outputs.categorical import MultinomialLogit, MultinomialProbit
from emgp.outputs.continuous import Continuous
from emgp.outputs.count import RoundedCount
from emgp.outputs.ordinal import OrdinalLogit, OrdinalProbit
from emgp.outputs.poisson import Poisson
from emgp.outputs.warp import Warp

__all__ = [
    "Continuous",
    "MultinomialLogit",
    "MultinomialProbit",
    "OrdinalLogit",
    "OrdinalProbit",
    "Output",
    "Poisson",
    "RoundedCount",
    "Warp",
]
