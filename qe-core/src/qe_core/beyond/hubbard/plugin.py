"""The Hubbard term as a part of a run."""

from collections.abc import Iterator

import numpy as np

from qe_core.beyond.hubbard.channel import HubbardChannel, spin_matrices
from qe_core.beyond.hubbard.energy import HubbardEnergy
from qe_core.beyond.hubbard.first_guess import FirstGuess, to_spins
from qe_core.beyond.hubbard.pairs import Pairs
from qe_core.beyond.hubbard.parameters import read_parameters, with_scalar_orbitals
from qe_core.beyond.hubbard.storage import OccupationFile
from qe_core.crystal.symmetry import Operation
from qe_core.model import Model
from qe_core.plugins.given import Given
from qe_core.plugins.kinds import Plugin
from qe_core.pseudo.species import Species
from qe_core.units import EV
from qe_fftx.arrays import Array


class Hubbard(Plugin):
    translation_invariant = True

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        self.parameters = read_parameters(given)
        self.pairs = Pairs(self.parameters, given.crystal)
        radius = np.sqrt(2 * given.host["ecutwfc"])
        self._radials = [Species(with_scalar_orbitals(pseudo), radius, radius).orbitals for pseudo in given._pseudos]

    def keeps(self, operation: Operation) -> bool:
        bonds = self.pairs.bonds
        return all(bonds.get(self.pairs.image(pair, operation, self.given.crystal)) == v for pair, v in bonds.items())

    def _extend(self, model: Model) -> None:
        if self.pairs.sites:
            self._spin = spin_matrices(model.basis.spin)
            self._energy = HubbardEnergy(self.pairs, self._spin.shape[1], model.basis.crystal.size)
            first, metric = FirstGuess(self.pairs, self._spin, self.given.host), np.abs(self._energy.quadratic) / 2
            model.mixed.append(
                HubbardChannel(model, self.pairs, self._radials, self.parameters.projection, first, metric)
            )
            self.file = OccupationFile(
                self.pairs, self._spin, model.basis.crystal.size, intersite=self.parameters.form == 2
            )
            model.terms.append(self._energy)

    def report(self, energy: float) -> Iterator[str]:
        yield from ("", f"Hubbard projectors: {self.parameters.projection}; parameters in eV:")
        for shell in self.parameters.shells:
            values = {"U": shell.u, "J0": shell.j0, "J": shell.j, "alpha": shell.alpha, "beta": shell.beta}
            yield from (f"{name}({shell.label}) = {value / EV:8.4f}" for name, value in values.items() if value)
        for bond in self.parameters.bonds:
            yield f"V({bond.first.label}, {bond.second.label}) = {bond.v / EV:8.4f} at {bond.distance:.4f} bohr"
        yield from ("", "HUBBARD OCCUPATIONS")
        for site in self.pairs.sites:
            matrices = self.pairs.of(self._energy.latest, site)
            total, *moment = np.trace(matrices, axis1=1, axis2=2).real
            if moment:
                size = moment[-1] if len(moment) == 1 else np.linalg.norm(moment)
                traces = f"(up, down, total) = {_numbers(np.array([total + size, total - size, 2 * total]) / 2, 9, 5)}"
            yield f"atom {site.atom + 1:4d}   Tr[ns(na)] {traces if moment else f'= {total:9.5f}'}   {site.shell.label}"
            if moment:
                yield f"atomic mag. moment = {_numbers(np.array(moment), 10, 5)}"
            for channel, matrix in enumerate(blocks := to_spins(matrices, self._spin), 1):
                yield from [f"  spin {channel:2d}"] * (len(blocks) > 1)
                yield from ("  eigenvalues:", _numbers(np.linalg.eigvalsh(matrix), 7, 3))
                yield "  occupations:" if np.isrealobj(matrix) else "  occupations, | n_(i1, i2)^(sigma1, sigma2) |:"
                yield from (_numbers(row, 7, 3) for row in (matrix if np.isrealobj(matrix) else np.abs(matrix)))


def _numbers(values: Array, width: int, digits: int) -> str:
    return "".join(f"{value:{width}.{digits}f}" for value in values.round(digits) + 0.0)
