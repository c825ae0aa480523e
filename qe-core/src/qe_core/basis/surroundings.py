"""The points of the dense grid around an atom."""

import numpy as np

from qe_core.basis.fields import FieldSpace
from qe_fftx.arrays import Array


def points_near(space: FieldSpace, centre: Array, radius: float, *, once: bool = False) -> tuple[Array, Array]:
    """Those of this process within a radius: their places in its flattened planes, and the Cartesian vectors to them.

    `centre` is in crystal coordinates. A point is listed for each of its images or, if only `once`, for the one within
    half a cell along each axis.
    """
    crystal = space.crystal
    planes = space.transform.planes
    sizes = np.array(space.shape)
    reach = radius * np.linalg.norm(crystal.reciprocal, axis=1) / (2 * np.pi)
    low = np.ceil((centre - (np.minimum(reach, 0.5) if once else reach)) * sizes - 1e-9).astype(int)
    high = np.floor((centre + reach) * sizes).astype(int)
    x, y, z = (
        np.arange(start, stop + 1)[: size if once else None] for start, stop, size in zip(low, high, sizes, strict=True)
    )
    z = z[(z % sizes[2] >= planes.start) & (z % sizes[2] < planes.stop)]
    along_x, along_y, along_z = (
        np.outer(steps / size - middle, vector)
        for steps, size, middle, vector in zip((x, y, z), sizes, centre, crystal.lattice, strict=True)
    )
    vectors = along_z[:, None, None] + along_y[:, None] + along_x
    rows = (z % sizes[2] - planes.start)[:, None] * sizes[1] + y % sizes[1]
    places = rows[..., None] * sizes[0] + x % sizes[0]
    is_near = np.vecdot(vectors, vectors) <= radius**2
    return places[is_near], vectors[is_near]
