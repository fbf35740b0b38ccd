"""A sensor's normal equations at each node, against the larger matrices that they are part of.

`blocks` (nodes, k, k + c) has the rows of k unknowns of a node, which are its `own`. The columns
are those, and then c `constants`. NumPy's indexing takes several times as long over them.
"""

from .._math.jit import heavy_kernel
from .._math.types import Array


@heavy_kernel
def add_blocks(
    blocks: Array, own: Array, constants: Array, weight: float, information: Array, vectors: Array
) -> None:
    """Add HᵀH to `information`, and Hᵀy to `vectors`."""
    size = len(own)
    for node in range(len(blocks)):
        for i in range(size):
            for j in range(size):
                information[node, own[i], own[j]] += weight * blocks[node, i, j]
            for j in range(len(constants)):
                vectors[node, own[i], constants[j]] -= weight * blocks[node, i, size + j]


@heavy_kernel
def weigh_blocks(
    blocks: Array,
    own: Array,
    constants: Array,
    steps: Array,
    change: Array,
    covariances: Array,
    couplings: Array,
) -> tuple[float, float]:
    """Return their part of the sum of squares after a step, and of its expected rise."""
    size, squares, rise = len(own), 0.0, 0.0
    for node in range(len(blocks)):
        for i in range(size):
            moved, spread = 0.0, 0.0
            for j in range(size):
                moved += blocks[node, i, j] * steps[node, own[j]]
                spread += blocks[node, i, j] * covariances[node, own[i], own[j]]
            for j in range(len(constants)):
                twice = 2 * blocks[node, i, size + j]
                moved += twice * change[constants[j]]
                spread += twice * couplings[node, own[i], constants[j]]
            squares, rise = squares + steps[node, own[i]] * moved, rise + spread
    return squares, rise
