"""Local potentials on the dense grid, as (n3, n2, n1)."""

import numpy as np

from qe_core.errors import InputError
from qe_core.quantities import CHARGE
from qe_core.terms.exchange_correlation import ExchangeCorrelation
from qe_core.terms.external import LocalPseudopotential
from qe_core.terms.hartree import coulomb_kernel
from qe_core.xc.names import functional_named
from qe_fftx.arrays import Array
from qe_pp.saved import Saved

_FIX = "process this run with Quantum ESPRESSO's own programs"


def ionic(saved: Saved) -> Array:
    _check_periodic(saved)
    return saved.dense.to_grid(LocalPseudopotential(saved.dense, saved.species, 1).potential[CHARGE][0])


def hartree(saved: Saved) -> Array:
    _check_periodic(saved)
    return saved.dense.to_grid(coulomb_kernel(saved.dense) * saved.density[0])


def exchange_correlation(saved: Saved) -> Array:
    """The mean over spins, followed by the components of the magnetic part."""
    try:
        functional = functional_named(saved.run.functional)
    except InputError as error:
        raise saved.error(error.cause, _FIX) from None
    check_plain_potential(saved)
    term = ExchangeCorrelation(saved.dense, functional, saved.species, _spin_axis(saved))
    return term.sampled_potential(saved.density)


def _spin_axis(saved: Saved) -> Array | None:
    """The line of the starting moments, if they share one: it decides the sign of m in gradient corrections."""
    if saved.spin.components < 4:
        return None
    nodes, directions = saved.xml.all("input/atomic_species/species"), []
    for kind, node in enumerate(nodes):
        size, theta, phi = (
            n.real if (n := node.get(tag)) else 0.0 for tag in ("starting_magnetization", "spin_teta", "spin_phi")
        )
        if abs(size) > 1e-6 and len(saved.crystal.atoms_of(kind)):
            theta, phi = np.radians([theta, phi])
            directions.append(
                np.sign(size) * np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
            )
    return directions[0] if directions and np.abs(np.cross(directions, directions[0])).max() < 1e-3 else None


def has_sawtooth(saved: Saved) -> bool:
    kind = saved.xml.get("input/electric_field/electric_potential")
    return kind is not None and kind.text == "sawtooth_potential"


def corrects_dipole(saved: Saved) -> bool:
    flag = saved.xml.get("input/electric_field/dipole_correction")
    return flag is not None and flag.flag


def sawtooth(saved: Saved) -> Array:
    """The potential of `tefield`, with Bengtsson's dipole correction (Phys. Rev. B 59, 12301); else zero."""
    dense, crystal = saved.dense, saved.crystal
    if not has_sawtooth(saved):
        return np.zeros(dense.shape[::-1])
    node = saved.xml["input/electric_field"]
    axis, fall = node["electric_field_direction"].integer - 1, node["potential_decrease_width"].real
    height = 2 * np.pi / np.linalg.norm(crystal.reciprocal[axis])

    def tooth(x: Array) -> Array:
        y = (x - node["potential_max_position"].real) % 1
        return np.asarray(height * np.where(y <= fall, (1 - fall) * (0.5 - y / fall), y - (1 + fall) / 2))

    profile = tooth(np.arange(dense.shape[axis]) / dense.shape[axis]).reshape(-1, *[1] * axis)
    strength = node["electric_field_amplitude"].real
    if corrects_dipole(saved):
        valences = np.array([kind.pseudo.valence for kind in saved.species])[crystal.kinds]
        electrons = dense.integrate(dense.to_grid(saved.density[0]) * profile)
        strength -= 4 * np.pi / crystal.volume * (valences @ tooth(crystal.coordinates[:, axis]) - electrons)
    return np.broadcast_to(strength * profile, dense.shape[::-1])


def check_plain_potential(saved: Saved) -> None:
    """Refuse runs of QE whose potential has terms that are not built."""
    _check_periodic(saved)
    dispersion = [node.text.lower() for node in saved.xml.all("output/dft/vdW/vdw_corr")]
    if "hybrid" in saved.run.corrections or any(name.startswith(("ts", "tka", "mbd", "many")) for name in dispersion):
        raise saved.error("the potential of exact exchange or self-consistent dispersion is not supported", _FIX)
    constraint = saved.xml.get("input/spin_constraints/spin_constraints")
    if constraint and constraint.text != "none":
        raise saved.error("the potential of a run with constrained_magnetization is not supported", _FIX)


def _check_periodic(saved: Saved) -> None:
    isolated = saved.xml.get("input/boundary_conditions/assume_isolated")
    if isolated and isolated.text.lower().replace("_", "-") not in ("none", "makov-payne", "m-p", "mp"):
        raise saved.error(f"potentials of a run with assume_isolated = '{isolated.text}' are not supported", _FIX)
    if (gate := saved.xml.get("input/electric_field/gate_settings/use_gate")) and gate.flag:
        raise saved.error("potentials of a run with a gate are not supported", _FIX)
