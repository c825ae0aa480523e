"""From an input to the objects that calculate. With `electrons` and `magnetism`, the one reader of its physics."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qe_core.basis.discretisation import Basis, Cutoffs, discretise
from qe_core.crystal.kpoints import KPoints, Mesh, lattice_k_rotations, open_wedge, reduce_mesh
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import Symmetry, find_symmetry, no_symmetry
from qe_core.errors import InputError
from qe_core.model import Model
from qe_core.occupations.filling import Occupier
from qe_core.parallel.layout import Layout, Request
from qe_core.pseudo.data import Pseudopotential
from qe_core.pseudo.files import load_pseudopotential
from qe_core.pseudo.relativistic import average_over_j
from qe_core.pseudo.species import Species
from qe_core.xc.functional import Functional
from qe_core.xc.names import functional_named
from qe_fftx.arrays import Array
from qe_pw.electrons import Electrons, choose_occupier, count_electrons
from qe_pw.input import Input
from qe_pw.magnetism import choose_spin, moment_penalty, starting_polarisations, total_moment_target
from qe_pw.memory import Memory, estimate_memory, machine_memory
from qe_pw.mixing import Mixing
from qe_pw.scf import Accuracy


@dataclass(frozen=True, eq=False)
class Job:
    """Everything that is settled before the first orbital is computed."""

    source: Input
    model: Model
    electrons: Electrons
    occupy: Occupier
    polarisations: Array  # m / n of the starting atoms, (components - 1, species)
    accuracy: Accuracy
    mixing: Mixing
    memory: Memory
    notes: tuple[str, ...]  # for the user, those of the input included

    @property
    def basis(self) -> Basis:
        return self.model.basis

    @property
    def calculation(self) -> str:
        return str(self.source.settings["calculation"])

    def moved(self, crystal: Crystal) -> "Job":
        """The same job for other positions or another cell, which must have the same symmetry."""
        source, old, basis = replace(self.source, crystal=crystal), self.model, self.basis.moved(crystal)
        model = Model(basis, old.species, old.symmetry, old.functional, moment_penalty(source, basis))
        return replace(self, source=source, model=model)


def build(source: Input, request: Request | None = None) -> Job:
    settings, crystal = source.settings, source.crystal
    request = request or Request()
    pseudos = request.world.decide(lambda: _pseudopotentials(source))
    functional = _functional(source, pseudos)
    spin = choose_spin(source)
    electrons = count_electrons(source, sum(pseudos[kind].valence for kind in crystal.kinds), spin)
    polarisations = starting_polarisations(source, spin, electrons)
    symmetry = _symmetry(source, polarisations)
    kpoints = _kpoints(source, symmetry)
    occupy = choose_occupier(source, electrons, spin, kpoints, symmetry)

    cutoffs = Cutoffs(settings["ecutwfc"], settings["ecutrho"])
    memory = estimate_memory(crystal, cutoffs, kpoints, spin, electrons.bands)
    layout = request.arrange(len(kpoints), electrons.bands)
    _check_memory(source, memory, layout)
    basis = discretise(
        crystal,
        kpoints,
        spin,
        cutoffs,
        electrons.bands,
        dense_shape=(settings["nr1"], settings["nr2"], settings["nr3"]),
        multiples=(1, 1, 1) if settings["use_all_frac"] else symmetry.grid_multiples(),
        layout=layout,
    )
    _check_basis(source, basis, electrons.bands)
    species = [Species(pseudo, *np.sqrt([2 * cutoffs.orbitals, 2 * cutoffs.density])) for pseudo in pseudos]

    accuracy = Accuracy(
        threshold=settings["conv_thr"],
        first_level_error=settings["diago_thr_init"] or None,
        all_bands=settings["diago_full_acc"],
        mixed_precision=settings["mixed_precision"],
    )
    wishes = {"damping": "mixing_beta", "history": "mixing_ndim"}
    mixing = Mixing(**{field: settings[name] for field, name in wishes.items() if settings.given(name)})
    notes = (*source.notes, *_advice(pseudos, cutoffs))
    model = Model(basis, species, symmetry, functional, moment_penalty(source, basis))
    return Job(source, model, electrons, occupy, polarisations, accuracy, mixing, memory, notes)


def _pseudopotentials(source: Input) -> list[Pseudopotential]:
    pseudos = []
    for line in source.species:
        try:
            pseudo = load_pseudopotential(line.file, Path(source.settings["pseudo_dir"]), line.label)
            pseudos.append(pseudo if source.settings["lspinorb"] else average_over_j(pseudo))
        except InputError as error:
            cause = f"{error.place}: {error.cause}" if error.place else error.cause
            raise InputError(cause, fix=error.fix, place=line.place) from None
    return pseudos


def _functional(source: Input, pseudos: list[Pseudopotential]) -> Functional:
    settings = source.settings
    if (name := settings["input_dft"]) is not None:
        try:
            return functional_named(name)
        except InputError as error:
            raise settings.error("input_dft", error.cause, error.fix) from None
    functionals = []
    for line, pseudo in zip(source.species, pseudos, strict=True):
        try:
            functionals.append(functional_named(pseudo.functional))
        except InputError as error:
            raise InputError(f"{line.file}: {error.cause}", fix=error.fix, place=line.place) from None
        if functionals[-1] != functionals[0]:
            raise InputError(
                f"{line.file} was made for {functionals[-1].name}, "
                f"but {source.species[0].file} for {functionals[0].name}",
                fix="use files made for one functional, or choose one with input_dft",
                place=line.place,
            )
    return functionals[0]


def _symmetry(source: Input, polarisations: Array) -> Symmetry:
    settings, crystal = source.settings, source.crystal
    moments = polarisations.T[crystal.kinds] if len(polarisations) == 3 else None
    time_reversal = moments is None and not settings["noinv"]
    if settings["nosym"]:
        return no_symmetry(crystal, time_reversal=time_reversal)
    if moments is not None and (target := total_moment_target(source)) is not None:
        moments = np.stack([moments, np.broadcast_to(target, moments.shape)], axis=1)
    found = find_symmetry(
        crystal,
        translations=not settings["force_symmorphic"],
        time_reversal=time_reversal,
        moments=moments,
        allow_reversed=not settings["no_t_rev"],
    )
    return replace(found, operations=tuple(filter(source.keeps, found.operations)))


def _kpoints(source: Input, symmetry: Symmetry) -> KPoints:
    sampling = source.sampling
    wedge = reduce_mesh(sampling, lattice_k_rotations(symmetry)) if isinstance(sampling, Mesh) else sampling
    return wedge if source.settings["calculation"] == "bands" else open_wedge(wedge, symmetry)


def _check_memory(source: Input, memory: Memory, layout: Layout) -> None:
    needed, available = memory.total / layout.world.size, layout.world.decide(machine_memory)
    if needed > available:
        raise source.settings.error(
            "ecutwfc",
            f"this run needs about {needed / 1e9:.3g} GB of memory per process; "
            f"the machine has {available / 1e9:.3g} GB",
            "check ecutwfc and ecutrho (in Ry), the size of the cell, nbnd and the k-points",
        )


def _check_basis(source: Input, basis: Basis, bands: int) -> None:
    fewest = basis.blocks.smallest_dimension()
    if fewest < bands:
        raise source.settings.error(
            "ecutwfc", f"there are {bands} bands but only {fewest} plane waves", "raise ecutwfc, or lower nbnd"
        )


def _advice(pseudos: list[Pseudopotential], cutoffs: Cutoffs) -> list[str]:
    notes = []
    for pseudo in pseudos:
        orbitals, density = pseudo.suggested_cutoffs
        if cutoffs.orbitals < 0.95 * orbitals or cutoffs.density < 0.95 * density:
            notes.append(f"{pseudo.file_name} suggests ecutwfc = {2 * orbitals:.0f} and ecutrho = {2 * density:.0f} Ry")
    return notes
