"""All randomness of an instance follows from a seed and the instance's index."""

from functools import lru_cache

import numpy as np

POINTS_STREAM, _DRAWS_STREAM, _PEER_STREAM = range(3)


def generator(seed: int, *key: int) -> np.random.Generator:
    """The random generator for a seed and a key. Those of different keys are independent."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def peer_seed(seed: int, index: int) -> int:
    """The seed that an algorithm from outside gets for this instance."""
    return int(generator(seed, index, _PEER_STREAM).integers(2**31))


# Recipes that race on one task ask for the same draws many times.
@lru_cache(maxsize=256)
def draws(seed: int, index: int, k: int, trials: int, stream: tuple[int, ...] = ()) -> np.ndarray:
    """An instance's draws, z[round, trial]. Trials are drawn in turn, so asking for more changes none."""
    z = generator(seed, index, _DRAWS_STREAM, *stream).random((trials, k)).T
    z.flags.writeable = False
    return z


@lru_cache(maxsize=256)
def restart_draws(seed: int, index: int, k: int, trials: int, restarts: int) -> np.ndarray:
    """The draws of all restarts, z[restart, round, trial]. The first has the instance's own."""
    z = np.array([draws(seed, index, k, trials, (turn,) if turn else ()) for turn in range(restarts)])
    z.flags.writeable = False
    return z
