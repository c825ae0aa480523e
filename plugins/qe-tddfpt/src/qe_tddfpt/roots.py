"""Single excitations of a molecule, as the roots of Casida's problem."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from qe_core import QEError
from qe_core.plugins import Array, Settings, require_memory, units
from qe_core.response import MoleculeLiouvillian
from qe_core.states import GroundState
from qe_lax import CasidaStep, casida_davidson
from qe_tddfpt.problems import check_molecule, dipoles_of, molecule_of

SPINS = ("up", "down")
_SINGLE_PRECISION = 1e-4  # the least tolerance that it serves for
_UNSTABLE = "use the Tamm-Dancoff approximation, or look for a ground state of lower symmetry or other spin"


@dataclass(frozen=True, eq=False)
class Excitations:
    """Excited states in ascending order, in Hartree atomic units.

    `x` and `y` are Casida's amplitudes, (excitations, spins, filled, empty), with Σ x² - y² = 1 over all empty states.
    """

    energies: Array
    dipoles: Array  # ⟨0|r|n⟩, (excitations, 3)
    x: Array
    y: Array
    y_squares: Array  # Σ y² over all empty states
    residuals: Array
    converged: bool
    filled: tuple[int, ...]  # the orbitals of each spin
    _molecule: MoleculeLiouvillian = field(repr=False)
    _vectors: Array = field(repr=False)

    @property
    def strengths(self) -> Array:
        """The oscillator strengths, 2ω |⟨0|r|n⟩|² / 3."""
        return 2 / 3 * self.energies * np.square(self.dipoles).sum(axis=1)

    def character(self, number: int, least: float = 0.01) -> list[tuple[int, int, int, float]]:
        """The spin, the two orbitals and the weight x² - y² of an excitation's transitions, the heaviest first.

        Orbitals are counted from the lowest filled one, and from zero.
        """
        weights = self.x[number] ** 2 - self.y[number] ** 2
        found = [
            (spin, source, self.filled[spin] + target, float(weights[spin, source, target]))
            for spin, source, target in np.argwhere(weights >= least).tolist()
        ]
        return sorted(found, key=lambda transition: -transition[3])

    def density(self, number: int) -> Array:
        """The transition density ⟨0|n(r)|n⟩, as (components, nr1, nr2, nr3). Of a triplet it is the spin's."""
        return self._molecule.density(self._vectors[number : number + 1])[0] / np.sqrt(2)


def character_text(found: Excitations, number: int) -> str:
    """The main transitions of an excitation, such as "HOMO-1 -> LUMO 93%"."""
    parts = []
    for spin, source, target, weight in found.character(number, 0.05)[:3]:
        below = found.filled[spin] - 1 - source
        above = target - found.filled[spin]
        label = f" {SPINS[spin]}" * (len(found.filled) == 2)
        parts.append(f"HOMO{f'-{below}' * bool(below)} -> LUMO{f'+{above}' * bool(above)}{label} {weight:.0%}")
    return ", ".join(parts)


def broadened(energies: Array, dipoles_squared: Array, frequencies: ArrayLike, broadening: float) -> Array:
    """The density of oscillator strength from each direction, with Lorentzian lines: (3, frequencies)."""
    points = np.asarray(frequencies, float)
    require_memory(24.0 * len(energies) * points.size, "broadening the lines", "take fewer frequencies")
    lines = broadening / np.pi / ((points - energies[:, None]) ** 2 + broadening**2)
    return 2 / 3 * points * (dipoles_squared.T @ lines)


def _reserve(ground: GroundState, orbitals: int, empty: int, vectors: int) -> None:
    """Refuse a search whose `empty` states and `vectors`, each with its two images, would not fit. Collective.

    A vector has a function for each of the filled `orbitals`.
    """
    waves = 2.0 * ground.run.levels.waves.max()  # real numbers in a function
    needed = 8 * waves * min(empty, waves) + 12 * waves * orbitals * min(vectors, waves * orbitals)
    world = ground.layout.world
    require_memory(needed / world.size, "the search for excitations", "lower num_eign or num_init", group=world)


class RootSearch:
    """The search that an input of turbo_davidson.x asks for. Making one solves for the unperturbed states."""

    def __init__(self, ground: GroundState, settings: Settings) -> None:
        check_molecule(ground, settings)
        self._ground = ground
        self._settings = settings
        count = settings["num_eign"]
        self._count = count
        self.tolerance = np.sqrt(settings["residue_conv_thr"]) * units.RYDBERG
        self._trials = max(settings["num_init"], 2 * count + 4)
        orbitals = sum(MoleculeLiouvillian.check(ground))
        # The lowest roots may all start from one orbital; trial vectors beyond them need only be many enough.
        empty = max(settings["p_nbnd_virt"], count + 2, -(-self._trials // orbitals))
        _reserve(ground, orbitals, empty, max(12 * count, 2 * self._trials))
        self.molecule = molecule_of(ground, settings, empty)
        if count > orbitals * self.molecule.empty:
            raise settings.error("num_eign", f"this basis has only {orbitals * self.molecule.empty} excitations")

    def steps(self, earlier: Array | None = None) -> Iterator[CasidaStep]:
        """The iterations, at most max_iter. They start from any `earlier` vectors too. Collective."""
        settings = self._settings
        guess = self.molecule.transitions(self._nearest_transitions())
        if earlier is not None:
            guess = np.vstack([earlier, guess])
        guess = guess.astype(np.float32 if self.tolerance >= _SINGLE_PRECISION else float)
        limits = (self.tolerance, settings["reference"], settings["num_basis_max"])
        steps = casida_davidson(self.molecule, guess, self._count, *limits)
        try:
            for _, step in zip(range(settings["max_iter"]), steps, strict=False):
                yield step
        except np.linalg.LinAlgError:
            raise QEError("the ground state is unstable: A - B is not positive", fix=_UNSTABLE) from None

    def excitations(self, step: CasidaStep) -> Excitations:
        """What the roots of a step mean. Collective."""
        molecule = self.molecule
        settings = self._settings
        if step.energies[0] <= 0 and not settings["ltammd"]:
            lowest = -step.energies[0] / units.EV
            raise QEError(f"the ground state is unstable: an excitation has the energy {lowest:.3f}i eV", fix=_UNSTABLE)
        sums = step.sums.astype(float)
        differences = step.differences.astype(float)
        of_x = molecule.amplitudes((sums + differences) / 2)
        largest = [row[np.abs(row).argmax()] for row in of_x.reshape(len(of_x), -1)]
        signs = np.where(np.array(largest) < 0, -1.0, 1.0)[:, None]  # so that the leading amplitude is positive
        x = signs * (sums + differences) / 2
        y = signs * (sums - differences) / 2
        dipoles = np.zeros((len(x), 3))  # light cannot turn a spin
        if not settings["triplet"]:
            dipoles = molecule.total((x + y) @ dipoles_of(molecule, self._ground, settings).T) / np.sqrt(2)
        return Excitations(
            energies=step.energies,
            dipoles=dipoles,
            x=molecule.amplitudes(x),
            y=molecule.amplitudes(y),
            y_squares=molecule.total(np.vecdot(y, molecule.overlap(y))),
            residuals=step.residuals,
            converged=bool((step.residuals < self.tolerance).all()),
            filled=molecule.filled,
            _molecule=molecule,
            _vectors=x + y,
        )

    def _nearest_transitions(self) -> list[tuple[int, int, int]]:
        """Those between the known orbitals whose energies are nearest to the reference."""
        molecule = self.molecule
        wanted = self._settings["reference"] - self._settings["scissor"]
        distances = {
            (spin, source, target): abs(levels[filled + target] - levels[source] - wanted)
            for spin, (filled, levels) in enumerate(zip(molecule.filled, molecule.levels, strict=True))
            for source, target in np.ndindex(filled, molecule.empty)
        }
        ordered = sorted(distances, key=distances.__getitem__)
        reach = distances[ordered[: self._trials][-1]] + 1e-4  # a degenerate set is taken whole
        return [label for label in ordered if distances[label] <= reach]
