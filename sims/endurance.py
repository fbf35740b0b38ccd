"""A million steps of one SpinFilter: does the covariance stay sound, and the memory flat?"""

import argparse
import math
import pickle
import resource

import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import trange

from spinfilter import SpinFilter, SpinInitializer

from .campaign import Array, Random, print_table
from .scenes import Scene, any_attitude, directions, nees

SIGMA, RATE_NOISE = math.radians(2), 1e-4
BLOCK = 1000
_SUBSTEPS = 8


def wander(random: Random, first: int, attitude: Rotation, rate: Array) -> Scene:
    """The next block of a body whose rate takes the random walk that the filter assumes."""
    changes = RATE_NOISE * random.normal(size=(BLOCK * _SUBSTEPS, 3)) / math.sqrt(_SUBSTEPS)
    rates = rate + changes.cumsum(axis=0)
    turns = Rotation.from_rotvec((rates - changes / 2) / _SUBSTEPS).as_matrix()
    matrices = [attitude.as_matrix()]
    for turn in turns:
        matrices.append(matrices[-1] @ turn)
    attitudes = Rotation.from_matrix(matrices[_SUBSTEPS::_SUBSTEPS])
    reference = directions(random, BLOCK)
    body = attitudes.apply(reference, inverse=True) + SIGMA * random.normal(size=(BLOCK, 3))
    t = 1.7e9 + first + np.arange(BLOCK)
    return Scene(t, body, reference, attitudes, rates[_SUBSTEPS - 1 :: _SUBSTEPS])


def endure(blocks: int) -> tuple[SpinFilter, Array]:
    """For each block: mean NEES, least eigenvalue, asymmetry, pickled bytes and peak memory."""
    random = np.random.default_rng(0)
    initializer = SpinInitializer(sigma=SIGMA, spin_axis="auto")
    spin_filter = SpinFilter(initializer, rate_noise=RATE_NOISE)
    attitude, rate = any_attitude(random), np.array([1.0, 0.0, 0.0])
    results = np.empty((blocks, 5))
    for block in trange(blocks, disable=None, leave=False):
        scene = wander(random, block * BLOCK, attitude, rate)
        attitude, rate = scene.attitude[-1], scene.angular_velocity[-1]
        track = spin_filter.run(*scene.samples())
        rows = np.flatnonzero(track.tracking)
        covariances = track.covariance[rows]
        results[block] = (
            np.mean([nees(track[row], scene, row) for row in rows[::20]]),
            np.linalg.eigvalsh(covariances).min(),
            np.abs(covariances - covariances.swapaxes(1, 2)).max(),
            len(pickle.dumps(spin_filter)),
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        )
    return spin_filter, results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--thousands", type=int, default=1000, help="of steps; at least 10")
    spin_filter, results = endure(parser.parse_args().thousands)
    tenths = np.array_split(results, 10)
    print_table(
        ["tenth", "mean NEES", "least eigenvalue", "asymmetry", "state (bytes)", "process (MB)"],
        [
            [
                number,
                f"{part[:, 0].mean():.2f}",
                f"{part[:, 1].min():.1e}",
                f"{part[:, 2].max():.0e}",
                *(f"{most:.0f}" for most in part[:, 3:].max(axis=0)),
            ]
            for number, part in enumerate(tenths, 1)
        ],
    )
    print(f"mean NEES {results[:, 0].mean():.2f}; events:", *(e.kind for e in spin_filter.events))


if __name__ == "__main__":
    main()
