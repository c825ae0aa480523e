"""The description of a model, as in `model_file`, for a directory that has only the XML file.

What that file does not tell, or what is not built, is described as missing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from qe_core.basis.spin import direction_of, spinors_for
from qe_core.hamiltonian.electrostatics.gate import Gate, usual_ramp
from qe_core.hamiltonian.electrostatics.isolated import Isolated
from qe_core.hamiltonian.electrostatics.medium import ELECTRODES, ScreeningMedium
from qe_core.hamiltonian.electrostatics.sawtooth import Sawtooth
from qe_core.hamiltonian.exchange.ingredient import ExactExchange
from qe_core.hamiltonian.exchange.options import ExchangeOptions
from qe_core.hamiltonian.ingredient import Ingredient, Missing
from qe_core.hamiltonian.vdw.dispersion import Dispersion
from qe_core.pseudo.data import Pseudopotential
from qe_core.save.hubbard_reader import read_hubbard
from qe_core.save.run import Run
from qe_core.save.xml_tree import Node
from qe_core.support.errors import InputError
from qe_core.support.units import RYDBERG
from qe_core.xc.names import HSE_SCREENING, functional_named
from qe_core.xc.parts import Exact

_BOUNDARIES = {
    "2d": "2d",
    **dict.fromkeys(("makov_payne", "m_p", "mp"), "makov-payne"),
    **dict.fromkeys(("martyna_tuckerman", "m_t", "mt"), "martyna-tuckerman"),
}
_DISPERSIONS = {
    **dict.fromkeys(("grimme-d2", "dft-d"), "grimme-d2"),
    **dict.fromkeys(("grimme-d3", "dft-d3"), "grimme-d3"),
    "grimme-d4": "grimme-d4",
}
_DIVERGENCES = {"gygi-bald": "gygi-baldereschi", "g-b": "gygi-baldereschi", "gb": "gygi-baldereschi"}
_ADJUSTABLE = ("PBE0", "PBESOL0", "HSE")  # the hybrids whose exx_fraction may be changed
_APPROXIMATIONS = {"real_space_q": "tqr", "real_space_beta": "real_space"}


def describe_from_xml(root: Node, run: Run, pseudos: Sequence[Pseudopotential]) -> dict[str, Any]:
    ingredients = [
        *_electrostatics(root, run),
        *_exchange(root, run),
        *_dispersion(root, run, pseudos),
        *_unbuilt(root, run),
    ]
    if node := root.get("output/dft/dftU"):
        ingredients.append(read_hubbard(root, node, run, pseudos))
    return {
        "functional": run.functional,
        "exact_exchange": _exact(root),
        "spin_axis": _spin_axis(run),
        "barrier": None,
        "ingredients": [
            {"name": "missing" if isinstance(found, Missing) else found.name, "parameters": found.parameters()}
            for found in ingredients
        ],
    }


def _electrostatics(root: Node, run: Run) -> Iterator[Ingredient]:
    node = root.get("input/boundary_conditions/assume_isolated") or root.get(
        "output/boundary_conditions/assume_isolated"
    )
    method = node.text.lower().replace("-", "_") if node else "none"
    medium = root.get("input/boundary_conditions/esm")
    if method == "esm" and medium and medium["bc"].text in ELECTRODES:
        field_between = medium["efield"].real * RYDBERG * (medium["bc"].text == "bc2")
        yield ScreeningMedium(medium["bc"].text, medium["w"].real, field_between, medium["nfit"].integer)
    elif node and method != "none" and not (medium and medium["bc"].text == "pbc"):
        yield Isolated(_BOUNDARIES[method]) if method in _BOUNDARIES else Missing(f"assume_isolated = '{node.text}'")
    field = root.get("input/electric_field")
    kind = field["electric_potential"].text if field else "none"
    gate = _gate(root, run)
    if gate:
        yield gate
    if field and kind == "sawtooth_potential":
        correction = field.get("dipole_correction")
        yield Sawtooth(
            axis=field["electric_field_direction"].integer - 1,
            peak=field["potential_max_position"].real,
            drop=field["potential_decrease_width"].real,
            strength=field["electric_field_amplitude"].real,
            corrects_dipole=bool(correction and correction.flag),
            plate=(-gate.charge, gate.place) if gate else (0.0, 0.0),
        )
    elif kind not in ("none", "Berry_Phase"):
        yield Missing("lelfield", is_electrostatic=False, is_local=False)
    elif root.get("input") is None and root.get("output/total_energy/efieldcorr"):
        yield Missing("an electric field whose settings were not saved")
    if root.get("output/rism3d"):
        yield Missing("a solvent (RISM)")


def _gate(root: Node, run: Run) -> Gate | None:
    node = root.get("input/electric_field/gate_settings")
    if not (node and node["use_gate"].flag):
        return None
    start = node["block_1"].real
    stop = node["block_2"].real
    has_dipole = any(flag.flag for flag in root.all("input/electric_field/dipole_correction"))
    return Gate(
        charge=float(run.controls.get("tot_charge", 0.0)),
        place=node["zgate"].real,
        is_free=node["relaxz"].flag,
        height=node["block_height"].real * RYDBERG * node["block"].flag,
        start=start,
        stop=stop,
        ramp=root["input/electric_field/potential_decrease_width"].real if has_dipole else usual_ramp(start, stop),
    )


def _exact(root: Node) -> dict[str, float] | None:
    """The share and the range that the input may have changed. Those of other hybrids are the functional's own."""
    hybrid = root.get("output/dft/hybrid")
    if not (hybrid and root["output/dft/functional"].text.upper() in _ADJUSTABLE):
        return None
    fraction = hybrid["exx_fraction"].real
    if root["output/dft/functional"].text.upper() == "HSE":
        screening = hybrid.get("screening_parameter")
        return asdict(Exact(short=fraction, screening=screening.real if screening else HSE_SCREENING))
    return asdict(Exact(full=fraction))


def _exchange(root: Node, run: Run) -> Iterator[Ingredient]:
    if not (hybrid := root.get("output/dft/hybrid")):
        return
    mesh = hybrid.get("qpoint_grid")
    cutoff = hybrid.get("ecutfock")
    treatment = hybrid.get("exxdiv_treatment")
    divergence = _DIVERGENCES.get(treatment.text, treatment.text) if treatment else ""
    extrapolation = hybrid.get("x_gamma_extrapolation")
    if not (mesh and cutoff and extrapolation and divergence in ("gygi-baldereschi", "vcut_spherical", "none")):
        yield Missing("exact exchange", is_electrostatic=False, is_local=False)
        return
    if run.functional.upper() not in _ADJUSTABLE and _has_other_fraction(hybrid, run.functional):
        yield Missing(f"another exx_fraction in {run.functional}", is_electrostatic=False)
        return
    n1, n2, n3 = (max(mesh.attribute(f"nqx{axis}").integer, 1) for axis in (1, 2, 3))
    multiples = run.symmetry.grid_multiples()
    yield ExactExchange(ExchangeOptions(cutoff.real, (n1, n2, n3), divergence, extrapolation.flag, 0.0, multiples))


def _has_other_fraction(hybrid: Node, functional: str) -> bool:
    try:
        own = functional_named(functional).exact
    except InputError:  # then the functional itself is missing
        return False
    typed = hybrid.get("exx_fraction")
    return bool(own and typed and abs(typed.real - own.fraction) > 1e-3)


def _dispersion(root: Node, run: Run, pseudos: Sequence[Pseudopotential]) -> Iterator[Ingredient]:
    """The file lacks london_rvdw. A run that set it is found out by its energy."""
    node = root.get("output/dft/vdW/vdw_corr")
    if not node or (name := node.text.lower()) in ("none", ""):
        return
    if name not in _DISPERSIONS:
        is_self_consistent = name.startswith(("ts", "tka", "mbd", "many"))
        yield Missing(f"vdw_corr = '{name}'", is_electrostatic=False, is_local=is_self_consistent)
        return
    element = root["output/dft/vdW"]
    given: dict[str, Any] = {}
    for field, tag, reading in (
        ("s6", "london_s6", "real"),
        ("reach", "london_rcut", "real"),
        ("version", "dftd3_version", "integer"),
        ("three_body", "dftd3_threebody", "flag"),
    ):
        if child := element.get(tag):
            given[field] = getattr(child, reading)
    c6 = {child.attribute("specie").text: child.real for child in element.all("london_c6")}
    yield Dispersion(
        method=_DISPERSIONS[name],
        elements=tuple(pseudo.element for pseudo in pseudos),
        functional=run.functional,
        charge=float(run.controls.get("tot_charge", 0.0)),
        c6=tuple(c6.get(label, -1.0) for label in run.crystal.labels),
        **given,
    )


def _unbuilt(root: Node, run: Run) -> Iterator[Ingredient]:
    constraint = root.get("input/spin_constraints/spin_constraints")
    if constraint and constraint.text != "none":
        yield Missing("constrained_magnetization", is_electrostatic=False)
    names = [variable for tag, variable in _APPROXIMATIONS.items() if run.controls.get(tag)]
    names += ["qcutz" for node in root.all("input/ekin_functional/qcutz") if node.real]
    yield from (Missing(name, is_electrostatic=False, is_local=False) for name in names)


def _spin_axis(run: Run) -> list[float] | None:
    """The line of the starting moments, if they share one: it decides the sign of m in gradient corrections."""
    if not run.spin.is_noncollinear_magnet:
        return None
    sizes = np.array([species.starting_magnetisation for species in run.species])
    polar, azimuth = np.transpose([species.angles for species in run.species])
    axis = spinors_for((sizes * direction_of(polar, azimuth)).T[np.unique(run.crystal.kinds)]).axis
    return None if axis is None else list(axis)
