"""Wannier functions, from a ground state to their gauge."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from qe_core.plugins import Array, InputError, units
from qe_core.states import GroundState
from qe_epw.algebra import adjoint, nearest_unitary
from qe_epw.cells import Sizes
from qe_epw.wannier import files
from qe_epw.wannier.bands import WannierBands
from qe_epw.wannier.comparison import Comparison
from qe_epw.wannier.disentangle import smoothest_subspace
from qe_epw.wannier.localise import Spread, localised, past_any_saddle
from qe_epw.wannier.overlaps import Overlaps
from qe_epw.wannier.recipe import Recipe
from qe_epw.wannier.selection import Selection, band_edges
from qe_epw.work import Work

_POOR_GUESS = 1e-4  # the least singular value of the amplitudes, as a share of the largest


@dataclass(frozen=True, eq=False)
class WannierFunctions:
    """|n, R⟩ = Σ_k exp(-ik·R) Σ_m |m, k⟩ U_mn(k) / N, with the `gauge` U that localises them best.

    All is in Hartree atomic units.
    """

    mesh: Sizes
    gauge: Array = field(repr=False)  # (k-points, bands, functions)
    warnings: list[str]
    _recipe: Recipe = field(repr=False)
    _ground: GroundState = field(repr=False)
    _selection: Selection = field(repr=False)
    _overlaps: Overlaps = field(repr=False)  # of the bands
    _spread: Spread = field(repr=False)
    _comparison: Comparison = field(repr=False)

    @classmethod
    def of(cls, ground: GroundState, mesh: Sizes, recipe: Recipe, work: Work, spin: int = 0) -> Self:
        """Collective."""
        ground.check_converged()
        work.progress("states on the coarse mesh")
        selection = Selection.of(ground, mesh, recipe, spin, work)
        overlaps = Overlaps.of(ground, selection.states, mesh, work)
        work.progress("localisation")
        gauge, spread, warnings = work.group.decide(lambda: _minimise(overlaps, selection, recipe))
        energies = selection.energies
        comparison = Comparison.of(ground, selection.windows, energies, band_edges(ground, energies), spin, work)
        if recipe.levels_file:  # the computed levels are no measure of those
            comparison = replace(comparison, is_judged=np.zeros_like(comparison.is_judged))
        functions = cls(mesh, gauge, warnings, recipe, ground, selection, overlaps, spread, comparison)
        warnings += comparison.warnings(functions.bands)
        return functions

    @property
    def centres(self) -> Array:
        """Cartesian, (functions, 3)."""
        return self._spread.centres

    @property
    def spreads(self) -> Array:
        """⟨r²⟩ - ⟨r⟩² of each."""
        return self._spread.spreads

    @property
    def invariant_spread(self) -> float:
        """Ω_I, the part of their sum that depends only on the space that they span."""
        return self._spread.invariant

    @cached_property
    def bands(self) -> WannierBands:
        """The model that interpolates the bands."""
        lattice = self._ground.crystal.lattice
        overlaps = self._spread.overlaps.matrices
        return WannierBands.of(lattice, self.mesh, self.centres, self._hamiltonians, overlaps, by_centres=True)

    @property
    def error(self) -> float:
        """The largest distance of a computed level near the Fermi level from the `bands`, at points off the mesh."""
        return self._comparison.error(self.bands)

    def write(self, seedname: str | os.PathLike[str]) -> list[Path]:
        """Write SEEDNAME_hr.dat, _wsvec.dat, _tb.dat and _centres.xyz as wannier90 would, and return their paths."""
        return files.write_model(str(seedname), self.bands, self._ground.crystal)

    @property
    def _hamiltonians(self) -> Array:
        """H(k) on the mesh, in the Wannier gauge."""
        return adjoint(self.gauge) @ (self._selection.energies[..., None] * self.gauge)


def _misses_a_state(subspace: Array, trials: Array) -> bool:
    sizes = np.linalg.svd(adjoint(subspace) @ trials, compute_uv=False)
    return bool((sizes[:, -1] < _POOR_GUESS * sizes[:, 0]).any())


def _minimise(overlaps: Overlaps, selection: Selection, recipe: Recipe) -> tuple[Array, Spread, list[str]]:
    """The gauge, its spread and any warnings: first the subspace, and then the combinations within it."""
    warnings = []
    trials = selection.amplitudes * selection.windows.outer[..., None]
    subspace, is_converged = smoothest_subspace(
        overlaps,
        trials,
        selection.windows,
        iterations=recipe.dis_iterations,
        tolerance=recipe.dis_tolerance,
        mixing=recipe.dis_mixing,
    )
    if not is_converged and recipe.dis_iterations > 0 and recipe.projections:
        warnings.append(f"the subspace still changes after {recipe.dis_iterations} steps: raise dis_num_iter in wdata")
    if not recipe.projections and _misses_a_state(subspace, trials):  # it has strayed from what the trials can span
        subspace, _ = smoothest_subspace(overlaps, trials, selection.windows, iterations=0, tolerance=0, mixing=1)
    if _misses_a_state(subspace, trials):
        cause = "at some k-point the trial functions miss one of the states"
        if recipe.iterations <= 0:
            raise InputError(cause, fix="choose other projections, or leave them out")
        warnings.append(f"{cause}, so the functions may not be the best")
    start = subspace @ nearest_unitary(adjoint(subspace) @ trials)
    # In entangled bands, a symmetric saddle interpolates better than a minimum that has lost the symmetry.
    search = past_any_saddle if np.array_equal(selection.windows.outer, selection.windows.frozen) else localised
    rotation, spread, is_converged = search(
        overlaps.rotated(start), selection.guides, iterations=max(recipe.iterations, 0), tolerance=recipe.tolerance
    )
    if not is_converged:
        total = spread.total / units.ANGSTROM**2
        warnings.append(f"the spread of {total:.4f} Å² still falls after {recipe.iterations} steps: raise num_iter")
    return start @ rotation, spread, warnings
