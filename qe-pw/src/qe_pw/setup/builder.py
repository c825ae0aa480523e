"""From an input to the objects that calculate. With `outline` and its helpers, the one reader of its physics."""

from dataclasses import dataclass, replace

import numpy as np

from qe_core.basis.discretisation import Basis, discretise
from qe_core.crystal.structure import Crystal
from qe_core.hamiltonian.ingredient import Ingredient
from qe_core.hamiltonian.model import Model
from qe_core.hamiltonian.spec import SMOOTHING_SWITCHES, ModelSpec, species_of, with_smoothing
from qe_core.input.ingredients import (
    choose_functional,
    core_kinetic_notes,
    cutoff_advice,
    differences_from_pw,
    read_pseudopotentials,
    with_masses,
)
from qe_core.parallel.layout import ProcessRequest
from qe_core.plugins.active import PluginClasses, Plugins, start_plugins
from qe_core.states.occupations.filling import Occupier
from qe_core.states.occupations.reservoirs import Potentiostat
from qe_fftx.arrays import Array
from qe_pw.input.reading import Input
from qe_pw.scf.loop import Accuracy
from qe_pw.scf.mixing import Mixing
from qe_pw.setup.electrons import Electrons, choose_occupier, occupation_notes
from qe_pw.setup.magnetism import magnetic_field, magnetism_notes, moment_constraint
from qe_pw.setup.memory import Memory, refuse_the_impossible, refuse_what_does_not_fit
from qe_pw.setup.outline import outline


@dataclass(frozen=True, eq=False)
class Job:
    """Everything that is settled before the first orbital is computed."""

    source: Input
    model: Model
    plugins: Plugins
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
        return replace(self, source=replace(self.source, crystal=basis.crystal), model=self.model.on(basis))


def build(
    source: Input, request: ProcessRequest | None = None, plugins: Plugins | None = None, classes: PluginClasses = ()
) -> Job:
    """`plugins` are those of an earlier job of the same run. Otherwise the input's are started, and any `classes`."""
    settings = source.settings
    crystal = source.crystal
    request = request or ProcessRequest()
    refuse_the_impossible(source, request.world)
    pseudos = request.world.decide(
        lambda: read_pseudopotentials(source.species, settings, spin_orbit=settings["lspinorb"])
    )
    source = replace(source, species=with_masses(source.species, pseudos))
    functional = choose_functional(source.species, settings, pseudos)
    notes = list(source.notes)
    if functional.exact or settings.given("exx_fraction"):
        from qe_core.input.exchange import adjusted

        functional = adjusted(functional, settings)
    if settings["ensemble_energies"]:
        from qe_core.xc.ensemble import check_ensemble

        check_ensemble(functional)
    if plugins is None:
        plugins = start_plugins(source._document, settings, crystal, pseudos, functional, request.world, notes, classes)
    sizes = outline(source, pseudos, functional, plugins)
    spin = sizes.spin
    electrons = sizes.electrons
    symmetry = sizes.symmetry
    kpoints = sizes.kpoints
    cutoffs = sizes.cutoffs
    occupy = choose_occupier(source, electrons, spin, kpoints, symmetry)
    layout = request.arrange(len(kpoints), electrons.bands)
    refuse_what_does_not_fit(source, sizes.memory, layout)
    basis = discretise(
        crystal,
        kpoints,
        spin,
        cutoffs,
        electrons.bands,
        dense_shape=(settings["nr1"], settings["nr2"], settings["nr3"]),
        multiples=sizes.multiples,
        layout=layout,
    )
    _check_basis(source, basis, electrons.bands)

    accuracy = Accuracy(
        threshold=settings["conv_thr"],
        first_level_error=settings["diago_thr_init"] or None,
        all_bands=settings["diago_full_acc"] or settings["one_atom_occupations"],
        mixed_precision=settings["mixed_precision"],
    )
    is_driven = isinstance(occupy, Potentiostat) or settings["lelfield"]
    wishes = {"damping": "mixing_beta", "history": "mixing_ndim"}
    mixing = Mixing(
        **{field: settings[name] for field, name in wishes.items() if settings.given(name)},
        max_iterations=settings["electron_maxstep"],
        is_variational=settings["occupations"] in ("fixed", "smearing") and not is_driven,
        capacitance=occupy.capacitance if isinstance(occupy, Potentiostat) else np.inf,
        leaves_saddles=settings["leave_saddles"],
    )
    notes += [*differences_from_pw(pseudos), *core_kinetic_notes(functional, pseudos)]
    notes += [*cutoff_advice(pseudos, cutoffs), *occupation_notes(source, electrons, spin), *magnetism_notes(source)]
    ingredients: list[Ingredient] = [*moment_constraint(source, spin, pseudos), *magnetic_field(source, spin)]
    if functional.exact:
        from qe_core.hamiltonian.exchange.ingredient import ExactExchange
        from qe_core.input.exchange import read_options

        ingredients.append(ExactExchange(read_options(settings, functional, kpoints, sizes.multiples)))
    switches = {name: settings[name] for name in SMOOTHING_SWITCHES}
    spec = ModelSpec(
        species=species_of(with_smoothing(pseudos, cutoffs, switches), cutoffs),
        functional=functional,
        spin=spin,
        cutoffs=cutoffs,
        symmetry=symmetry,
        ingredients=(*ingredients, *plugins.ingredients),
    )
    model = Model.of(basis, spec)
    return Job(
        source, model, plugins, electrons, occupy, sizes.polarisations, accuracy, mixing, sizes.memory, tuple(notes)
    )


def _check_basis(source: Input, basis: Basis, bands: int) -> None:
    fewest = basis.blocks.smallest_dimension()
    if fewest < bands:
        raise source.settings.error(
            "ecutwfc", f"there are {bands} bands but only {fewest} plane waves", "raise ecutwfc, or lower nbnd"
        )
