"""Growing the chains of all k-points, each until its spectrum stands still."""

import hashlib
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from qe_core import QEError
from qe_core.plugins import Array, Settings, units
from qe_core.states import GroundState
from qe_lax import BlockLanczos, StackedProblem
from qe_xspectra.absorber import Absorber
from qe_xspectra.chains import Finished, Label, SiteChains
from qe_xspectra.light import Light
from qe_xspectra.window import Window

Mesh = tuple[int, int, int, int, int, int]  # its sizes and its shifts

_WATCHED = 32  # energies at which convergence is judged
_LEAST_STEPS = 20
_ABOVE_THE_LEVEL = 0.01 * units.EV  # so that the highest occupied state lies below the limit, and not on it


class Recursion:
    """The work that an input asks for. Making one checks it and chooses the k-points; `rounds` does it."""

    def __init__(self, ground: GroundState, settings: Settings, mesh: Mesh, window: Window) -> None:
        ground.check_converged()
        absorber = Absorber.of(ground, settings)
        self.absorber = absorber
        self.light = Light.of(settings, ground.crystal.lattice, absorber.order)
        self._settings = settings
        self._window = window
        amplitudes = absorber.amplitudes()
        if settings["whole_tensor"]:  # the chains start from the site's functions
            self._mixtures = np.eye(amplitudes.shape[2])
            self.kpoints, weights, rotations = absorber.site.sample(mesh[:3], mesh[3:])
        else:  # from the source of each core orbital
            self._mixtures = self.light.components @ amplitudes
            self.kpoints, weights, _ = absorber.site.sample(mesh[:3], mesh[3:], self._mixtures.T @ self._mixtures)
            rotations = np.eye(len(amplitudes))[None]
            amplitudes = rotations.swapaxes(0, 1)
        fermi_level, highest_filled = _occupied_limits(ground)
        levels = ground.eigenvalues
        facts = [levels.shape, f"{levels.sum():.8f}", mesh, absorber.atom, absorber.edge, absorber.radii]
        facts += [absorber.core_file, (self._mixtures.round(8) + 0.0).tolist()]
        facts += [window.energies[[0, -1]].tolist(), float(window.widths.min())]  # by which they count as converged
        self.chains = SiteChains(
            edge=absorber.edge.name,
            order=absorber.order,
            species=int(ground.crystal.kinds[absorber.atom]),
            edge_energy=absorber.edge_energy,
            fermi_level=fermi_level,
            highest_filled=highest_filled,
            lattice=ground.crystal.lattice,
            spins=ground.run.spin.channels,
            weights=weights,
            rotations=rotations,
            amplitudes=amplitudes,
            light=None if settings["whole_tensor"] else self.light,
            origin=hashlib.sha256(repr(facts).encode()).hexdigest(),
        )
        self._pools = ground.layout.kpoints

    def rounds(self) -> Iterator[list[Label]]:
        """Fill in the missing chains. In a round each pool does one stack, and all get the results. Collective."""
        pools = self._pools
        missing = self.chains.missing
        most = self.absorber.site.prepare(len(self._mixtures))
        while missing:
            now = missing[: most * pools.size]
            del missing[: len(now)]
            for share in pools.gather(dict(self._solve(now[pools.share(len(now))]))):
                self.chains.finished.update(share)
            yield now

    def _solve(self, labels: list[Label]) -> Iterator[tuple[Label, Finished]]:
        for spin, of_spin in groupby(labels, key=lambda label: label[0]):
            alike = list(of_spin)
            stacks = self.absorber.site.stacks(self.kpoints[[kpoint for _, kpoint in alike]], spin, self._mixtures)
            yield from zip(alike, [chain for stack in stacks for chain in self._grow(*stack)], strict=True)

    def _grow(self, stack: StackedProblem, starts: Array) -> list[Finished]:
        settings = self._settings
        lanczos = BlockLanczos(stack, starts, self._watched_points())
        history = [lanczos.trace.imag]
        while True:
            lanczos.step()
            history.append(lanczos.trace.imag)
            earlier = history[max(len(lanczos) - max(settings["xcheck_conv"], len(lanczos) // 10), 0)]
            changes = np.abs(history[-1] - earlier).sum(axis=1) / np.maximum(np.abs(history[-1]).sum(axis=1), 1e-300)
            worst = stack.decide(changes.max)
            if not np.isfinite(worst):
                raise QEError(f"a Lanczos chain broke down at step {len(lanczos)}", fix="check the ground state")
            if len(lanczos) >= settings["xniter"] or (len(lanczos) >= _LEAST_STEPS and worst < settings["xerror"]):
                chains = lanczos.chains()
                return [Finished(*parts) for parts in zip(chains.diagonal, chains.norm, changes.tolist(), strict=True)]

    def _watched_points(self) -> Array:
        window = self._window
        zero = self.chains.fermi_level if self._settings["xe0"] is None else self._settings["xe0"]
        energies = np.linspace(window.energies[0], window.energies[-1], _WATCHED)
        return zero + energies + 1j * np.interp(energies, window.energies, window.widths)


def _occupied_limits(ground: GroundState) -> tuple[float, float]:
    """The Fermi level or the highest occupied one, and an energy that parts the occupied states from the empty.

    As in xspectra.x, a run with smearing counts from its highest occupied level too, if that is below the Fermi level.
    """
    levels = ground.run.levels
    is_filled = np.abs(ground.occupations) > 1e-3
    highest = float(ground.eigenvalues[is_filled].max())
    if levels.scheme not in ("fixed", "from_input"):
        fermi_level = max(levels.fermi_levels)
        return min(highest, fermi_level), fermi_level
    half_gap = (ground.eigenvalues[~is_filled].min() - highest) / 2 if not is_filled.all() else 0.0
    return highest, highest + max(float(half_gap), _ABOVE_THE_LEVEL)
