"""From an input to the objects that calculate. With `electrons` and `magnetism`, the one reader of its physics."""

from dataclasses import dataclass, replace

import numpy as np

from qe_core.basis.discretisation import Basis, discretise
from qe_core.crystal.kpoints import KPoints, Mesh, lattice_k_rotations, open_wedge, reduce_mesh
from qe_core.crystal.structure import Crystal
from qe_core.crystal.symmetry import Symmetry, find_symmetry, no_symmetry
from qe_core.input.ingredients import choose_functional, cutoff_advice, read_cutoffs, read_pseudopotentials, with_masses
from qe_core.memory import machine_memory
from qe_core.model import Model
from qe_core.occupations.filling import Occupier
from qe_core.parallel.layout import Layout, Request
from qe_core.plugins.active import Plugins, start_plugins
from qe_core.pseudo.species import Species
from qe_fftx.arrays import Array
from qe_pw.electrons import Electrons, choose_occupier, count_electrons, occupation_notes
from qe_pw.input import Input
from qe_pw.magnetism import choose_spin, moment_penalty, starting_polarisations, total_moment_target
from qe_pw.memory import Memory, estimate_memory, refuse_the_impossible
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
        return self.with_basis(self.basis.moved(crystal))

    def with_basis(self, basis: Basis) -> "Job":
        source, old = replace(self.source, crystal=basis.crystal), self.model
        model = Model(
            basis,
            old.species,
            old.symmetry,
            old.functional,
            moment_penalty(source, basis),
            old.plugins,
            exchange=old.exchange.options if old.exchange else None,
        )
        return replace(self, source=source, model=model)


def build(source: Input, request: Request | None = None, plugins: Plugins | None = None) -> Job:
    """`plugins` are those of an earlier job of the same run."""
    settings, crystal = source.settings, source.crystal
    request = request or Request()
    refuse_the_impossible(source, request.world)
    pseudos = request.world.decide(
        lambda: read_pseudopotentials(source.species, settings, spin_orbit=settings["lspinorb"])
    )
    source = replace(source, species=with_masses(source.species, pseudos))
    functional, notes = choose_functional(source.species, settings, pseudos), list(source.notes)
    if functional.exact or settings.given("exx_fraction"):
        from qe_core.beyond.exchange.options import adjusted

        functional = adjusted(functional, settings)
    if plugins is None:
        plugins = start_plugins(source._document, settings, crystal, pseudos, functional, request.world, notes)
    spin = choose_spin(source)
    electrons = count_electrons(source, sum(pseudos[kind].valence for kind in crystal.kinds), spin)
    polarisations = starting_polarisations(source, spin, electrons)
    symmetry = _symmetry(source, polarisations, plugins)
    kpoints = _kpoints(source, symmetry)
    occupy = choose_occupier(source, electrons, spin, kpoints, symmetry)

    cutoffs = read_cutoffs(settings)
    memory = estimate_memory(crystal, cutoffs, kpoints, spin, electrons.bands)
    layout = request.arrange(len(kpoints), electrons.bands)
    _check_memory(source, memory, layout)
    multiples = (1, 1, 1) if settings["use_all_frac"] else symmetry.grid_multiples()
    basis = discretise(
        crystal,
        kpoints,
        spin,
        cutoffs,
        electrons.bands,
        dense_shape=(settings["nr1"], settings["nr2"], settings["nr3"]),
        multiples=multiples,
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
    notes += [*cutoff_advice(pseudos, cutoffs), *occupation_notes(source, electrons, spin)]
    if settings["constrained_magnetization"].startswith("atomic"):
        notes.append("the penalty on moments does not weaken with the grid as pw.x's does, so lambda pulls harder here")
    exchange = None
    if functional.exact:
        from qe_core.beyond.exchange.options import read_options

        exchange = read_options(settings, functional, kpoints, multiples)
    model = Model(basis, species, symmetry, functional, moment_penalty(source, basis), plugins, exchange=exchange)
    return Job(source, model, electrons, occupy, polarisations, accuracy, mixing, memory, tuple(notes))


def _symmetry(source: Input, polarisations: Array, plugins: Plugins) -> Symmetry:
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
    return replace(found, operations=tuple(op for op in found.operations if source.keeps(op) and plugins.keeps(op)))


def _kpoints(source: Input, symmetry: Symmetry) -> KPoints:
    sampling = source.sampling
    if source.settings["lberry"]:
        from qe_pw.polarisation import strings

        return strings(source.settings, sampling, symmetry)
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
