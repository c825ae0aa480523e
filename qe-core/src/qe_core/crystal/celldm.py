"""A cell as files give it: ibrav and the six numbers celldm."""

import numpy as np
from numpy.typing import ArrayLike

from qe_core.crystal.bravais import LATTICES, primitive_vectors
from qe_core.crystal.structure import Crystal
from qe_fftx.arrays import Array


def lattice_of(ibrav: int, celldm: ArrayLike) -> Array:
    values = np.asarray(celldm).tolist()
    return float(values[0]) * primitive_vectors(ibrav, 1.0, **{name: values[i] for name, i in _places(ibrav).items()})


def celldm_of(crystal: Crystal, ibrav: int) -> tuple[int, Array]:
    """ibrav and celldm, with ibrav = 0 for a cell that has left its Bravais lattice or its alat."""
    plain = np.append(crystal.alat, np.zeros(5))
    if ibrav not in LATTICES:
        return 0, plain
    edges = np.linalg.solve(LATTICES[ibrav].centring, crystal.lattice) / crystal.alat
    lengths = np.linalg.norm(edges, axis=1)
    cosines = edges @ edges.T / np.outer(lengths, lengths)
    found = {
        "b": lengths[1],
        "c": lengths[2],
        "cos_bc": cosines[1, 2],
        "cos_ac": cosines[0, 2],
        "cos_ab": cosines[0, 1],
    }
    celldm = plain.copy()
    for name, place in _places(ibrav).items():
        celldm[place] = found[name]
    return (ibrav, celldm) if np.allclose(lattice_of(ibrav, celldm), crystal.lattice, rtol=0, atol=1e-7) else (0, plain)


def _places(ibrav: int) -> dict[str, int]:
    """Where celldm keeps each free parameter of a lattice."""
    places = {"b": 1, "c": 2, "cos_bc": 3, "cos_ac": 4, "cos_ab": 5 if ibrav == 14 else 3}
    return {name: places[name] for name in LATTICES[ibrav].free}
