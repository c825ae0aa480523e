"""The levels at points close to a k-point, on that point's plane waves, so that they are smooth."""

import numpy as np

from qe_core.plugins import Array
from qe_pw import Result
from qe_workflows.steps import Arrays
from qe_workflows.study import Study


def levels_around(study: Study, name: str, ground: Result, centres: Array, offsets: Array, bands: int) -> Array:
    """At each of the `centres` plus each of the `offsets`, in crystal coordinates: (centres, spins, offsets, bands).

    Points that symmetry relates are solved for once, and under MPI the others are dealt out.
    """
    state = ground.ground_state
    rotations = state.run.symmetry.k_rotations()
    owners = [_first_equivalents(centre, offsets, rotations) for centre in centres]
    world = study.communicator
    share = slice(world.rank, None, world.size) if world else slice(None)

    def compute() -> Arrays:
        levels = np.zeros((len(centres), len(ground.eigenvalues), len(offsets), bands))
        for centre, firsts, table in zip(centres, owners, levels, strict=True):
            own = np.unique(firsts)[share]
            for spin in range(len(table) if len(own) else 0):
                solved = state.states_at(centre + offsets[own], bands, spin, waves_of=centre)
                table[spin, own] = [states.energies for states in solved]
            table[:] = table[:, firsts]
        return {"levels": world.allreduce(levels) if world else levels}

    kpoints = np.vstack([centre + offsets[np.unique(firsts)] for centre, firsts in zip(centres, owners, strict=True)])
    as_an_input = study.input.replace(calculation="bands", kpoints=kpoints, nbnd=bands)
    return study.step(name, compute, ground, as_an_input)["levels"]


def _first_equivalents(centre: Array, offsets: Array, rotations: Array) -> Array:
    """For each offset, the first one that a symmetry of the centre turns it into."""
    shifts = centre @ rotations - centre
    own = rotations[np.abs(shifts - np.rint(shifts)).max(axis=1) < 1e-7]
    return (np.abs((offsets @ own)[:, :, None] - offsets).max(axis=-1) < 1e-7).any(axis=0).argmax(axis=1)
