"""The space of the fields of a wavevector q."""

from qe_core.basis.fields import FieldSpace
from qe_fftx.arrays import Array
from qe_fftx.sphere import Sphere


def shifted_space(space: FieldSpace, radius: float, wavevector: Array, *, centred: bool = True) -> FieldSpace:
    """Complex fields with |q + G|, or else |G|, up to the radius, on the grid and the processes of `space`."""
    centre = wavevector * centred
    sphere = Sphere.within(space.crystal.reciprocal, radius, centre, group=space.group).fitted(space.shape, centre)
    return FieldSpace(space.crystal, sphere, space.shape, wavevector, threads=space.threads)
