"""Seeded random numbers."""

import numpy as np

from fairtwin._base.errors import InputError, quote


def generator(seed: int, *stream: int) -> np.random.Generator:
    """Return the generator for a user's seed. Different streams are independent."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed must be a whole number, 0 or more, not {quote(seed)}.")
    return np.random.default_rng([seed, *stream])
