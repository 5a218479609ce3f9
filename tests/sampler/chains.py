"""Starting chains, and comparing them to the last bit."""

import io

import numpy as np

from emgp.sampler.chain import Chain
from emgp.sampler.draw import pack_draws
from emgp.sampler.settings import Settings


def chain_of(model, sweeps, burn_in, seed=0, **settings):
    return Chain(model, Settings(sweeps, burn_in, **settings), np.random.SeedSequence(seed))


def through_a_file(chain):
    buffer = io.BytesIO()
    np.savez(buffer, **chain.export())
    buffer.seek(0)
    return dict(np.load(buffer, allow_pickle=False))


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)


def draws_of(records):
    return pack_draws("", [record.draw for record in records])
