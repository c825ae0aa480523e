"""The quantities that `plot_num` chooses, on the dense grid as (n3, n2, n1) and in the units of pp.x."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from qe_core.basis.superposition import Superposition
from qe_core.input.settings import Settings
from qe_core.spin import NONCOLLINEAR
from qe_core.units import EV, RYDBERG
from qe_fftx.arrays import Array
from qe_pp.broadening import Smearing, smearing_of
from qe_pp.fields import potentials
from qe_pp.fields.all_electron import one_centre_corrections
from qe_pp.fields.filplot import Field, setting_of
from qe_pp.fields.states import StateSums, periodic_part
from qe_pp.saved import Saved

_MOST_FILES = 9999


def compute_fields(saved: Saved, settings: Settings) -> Iterator[tuple[str, Field]]:
    """Each field with what it adds to the name of its file, which is nothing if there is just one."""
    plot_num, setting = settings["plot_num"], setting_of(saved, settings["title"] or "")
    if plot_num in _SERIES:
        found = _SERIES[plot_num](saved, settings)
    else:
        found = iter([("", _SINGLE[plot_num](saved, settings))])
    for suffix, values in found:
        yield suffix, Field(values.T, plot_num, setting)


def difference_from_qe(saved: Saved, plot_num: int) -> str | None:
    """What pp.x 6.7 gets wrong in this field, if we know of anything."""
    if plot_num in (1, 2, 11) and potentials.truncation(saved) == "martyna-tuckerman":
        return "leaves out the run's Martyna-Tuckerman correction"
    if plot_num in (3, 7, 10) and saved.run.ultrasoft and saved.levels.kpoints.gamma_only:
        return "misplaces the augmentation charge of Γ-only runs"
    if plot_num == 8 and saved.spin.channels == 2:
        return "adds the magnetisation to the density"
    if plot_num == 21 and saved.spin.components == 4:
        return "takes a quarter of the core charge of non-collinear runs"
    return None


def _mixture(saved: Saved, settings: Settings) -> Array:
    """The factors of the components n and m that give the wanted spin."""
    spin = settings["spin_component"][0]
    if spin == 0:
        return np.ones(1)
    if spin > 2 or saved.spin.channels == 1:
        cause = f"spin_component = {spin} is not a spin channel of this run"
        raise settings.error("spin_component", cause, "use 0 for the total; 1 and 2 need nspin = 2")
    return np.array([0.5, 1.5 - spin])


def _of_spin(saved: Saved, settings: Settings, field: Array) -> Array:
    mixture = _mixture(saved, settings)
    return saved.dense.to_grid(mixture @ field[: len(mixture)])


def _density(saved: Saved, settings: Settings) -> Array:
    return _of_spin(saved, settings, saved.density)


def _deformation(saved: Saved, settings: Settings) -> Array:
    atoms = Superposition(saved.dense, [kind.atomic_density for kind in saved.species]).field()
    return saved.dense.to_grid(saved.density[0] - atoms[0])


def _polarisation(saved: Saved, settings: Settings) -> Array:
    if saved.spin.components == 4:
        raise settings.error("plot_num", "plot_num = 6 needs collinear spins", "use plot_num = 13")
    return saved.dense.to_grid(saved.density[1:].sum(axis=0))


def _magnetisation(saved: Saved, settings: Settings) -> Array:
    if saved.spin.components < 4:
        raise settings.error("plot_num", "plot_num = 13 needs non-collinear magnetism", "use plot_num = 6")
    if axis := settings["spin_component"][0]:
        return saved.dense.to_grid(saved.density[axis])
    return np.asarray(np.linalg.norm(saved.dense.to_grid(saved.density[1:]), axis=0))


def _all_electron(saved: Saved, settings: Settings) -> Array:
    if not saved.run.paw:
        raise settings.error("plot_num", "all-electron densities need PAW datasets", "use plot_num = 0")
    inside = one_centre_corrections(saved, _mixture(saved, settings), with_core=settings["plot_num"] == 21)
    return np.asarray(_density(saved, settings) + inside)


def _total_potential(saved: Saved, settings: Settings) -> Array:
    mixture = _mixture(saved, settings)
    xc = np.tensordot(mixture / mixture[0], potentials.exchange_correlation(saved)[: len(mixture)], 1)
    return np.asarray((potentials.electrostatic(saved, screened=True) + xc) / RYDBERG)


def _field_potential(saved: Saved, settings: Settings) -> Array:
    if (field := potentials.applied_field(saved)) is None:
        raise settings.error("plot_num", "plot_num = 12 needs a run with tefield", "use plot_num = 11")
    return np.asarray(potentials.sawtooth(saved, field) / RYDBERG)


def _kinetic_field(saved: Saved) -> Array:
    if saved.run.calculation == "bands":
        raise saved.error(
            "the kinetic energy density needs occupations, which a 'bands' run lacks", "repeat the scf run"
        )
    sums = StateSums(saved)
    return sums.symmetrised(sums.gradient_squares(saved.band_weights * saved.levels.occupations))


def _density_and_slope(saved: Saved) -> tuple[Array, Array]:
    """n and |∇n|²."""
    dense, charge = saved.dense, saved.density[0]
    return dense.to_grid(charge), (dense.to_grid(dense.gradient(charge)) ** 2).sum(axis=0)


def _localisation(saved: Saved, settings: Settings) -> Array:
    """Becke and Edgecombe's function (J. Chem. Phys. 92, 5397), of the total density."""
    density, slope = _density_and_slope(saved)
    safe = np.where(density > 1e-30, density, 1.0)
    excess = saved.dense.to_grid(_kinetic_field(saved)[0]) - slope / (4 * safe)
    uniform = 0.6 * (3 * np.pi**2) ** (2 / 3) * safe * np.cbrt(safe) ** 2
    return np.where(density > 1e-30, 1 / (1 + (excess / uniform) ** 2), 0.0)


def _reduced_gradient(saved: Saved, settings: Settings) -> Array:
    """Johnson et al., J. Am. Chem. Soc. 132, 6498. Where n > 0.05, |∇n| counts as 100, which hides bonds."""
    density, slope = _density_and_slope(saved)
    scale = 2 * (3 * np.pi**2) ** (1 / 3) * np.maximum(np.abs(density), 1e-30) ** (4 / 3)
    return np.asarray(np.where(density > 0.05, 100.0, np.sqrt(slope)) / scale)


def _signed_density(saved: Saved, settings: Settings) -> Array:
    """n times the sign of the middle eigenvalue of its Hessian."""
    dense, charge = saved.dense, saved.density[0]
    hessian = np.moveaxis(dense.to_grid(dense.gradient(dense.gradient(charge))), (0, 1), (-2, -1))
    return np.asarray(np.copysign(1.0, np.linalg.eigvalsh(hessian)[..., 1]) * dense.to_grid(charge))


def _window(saved: Saved, settings: Settings) -> Array:
    low = -np.inf if settings["emin"] is None else settings["emin"]
    high = saved.fermi_level if settings["emax"] is None else settings["emax"]
    inside = (low <= saved.levels.energies) & (saved.levels.energies <= high + 1e-12)
    if not inside.any():
        cause = f"there is no level from {low / EV:.3f} to {high / EV:.3f} eV"
        raise settings.error("emin", cause, "emin and emax are absolute, not counted from the Fermi level")
    sums = StateSums(saved)
    return _of_spin(saved, settings, sums.symmetrised(sums.density(saved.band_weights * inside)))


def _tunnelling(saved: Saved, settings: Settings) -> Array:
    """Tersoff and Hamann's image (Phys. Rev. B 31, 805): the states between the Fermi level and the bias.

    As in pp.x, those up to three widths outside count with the height of the smearing function.
    """
    levels, smearing, fermi = saved.levels.energies, smearing_of(saved), saved.fermi_level
    if saved.levels.scheme == "fixed" and saved.levels.lowest_unoccupied is not None:
        fermi = (fermi + saved.levels.lowest_unoccupied) / 2
    smearing = smearing or Smearing(0, 1e-5 * RYDBERG)
    low, high = sorted([fermi, fermi + settings["sample_bias"]])
    outside = np.clip(levels, low, high) - levels
    tails = smearing.delta(outside) * smearing.width * (np.abs(outside) < 3 * smearing.width)
    sums, weights = StateSums(saved), saved.band_weights * np.where(outside == 0, 1.0, tails)
    if not weights.any():
        raise settings.error("sample_bias", "there is no level within sample_bias of the Fermi level", "raise its size")
    return saved.dense.to_grid(sums.symmetrised(sums.density(weights, augmented=False))[0])


def _local_densities(saved: Saved, settings: Settings) -> Iterator[tuple[str, Array]]:
    low = saved.fermi_level if settings["emin"] is None else settings["emin"]
    high = max(low, saved.fermi_level) if settings["emax"] is None else settings["emax"]
    own = smearing_of(saved)
    if high < low:
        raise settings.error("emax", "emax is below emin", "emin is the Fermi level by default")
    if not (width := settings["degauss_ldos"] or (own and own.width)):
        raise settings.error("plot_num", "the run has no smearing for plot_num = 3", "give degauss_ldos")
    smearing = Smearing(own.order if own and not settings["use_gauss_ldos"] else 0, width)
    if (count := int((high - low) / settings["delta_e"] + 1e-6) + 1) > _MOST_FILES:
        raise settings.error("emax", f"emin to emax gives {count} files", f"raise delta_e, for {_MOST_FILES} at most")
    sums = StateSums(saved)
    for index in range(count):
        weights = smearing.delta(low + index * settings["delta_e"] - saved.levels.energies) * RYDBERG
        # As in pp.x, the negative lobes of a smearing function are left out.
        field = sums.symmetrised(sums.density(saved.band_weights * weights.clip(0)))
        yield f"{index + 1:03d}" * (count > 1), _of_spin(saved, settings, field)


def _range(settings: Settings, name: str, lowest: int, highest: int) -> range:
    first, last = settings[name]
    if not lowest <= first <= (last := last or first) <= highest:
        cause = f"{name} must be given, and lie from {lowest} to {highest} in this run"
        raise settings.error(name, cause, f"{name}(1) and {name}(2) are the ends of a range")
    return range(first, last + 1)


def _orbital_squares(saved: Saved, settings: Settings) -> Iterator[tuple[str, Array]]:
    channels, kpoints, bands = shape = saved.levels.energies.shape
    spinors = saved.spin.spinors == 2
    spins = _range(settings, "spin_component", 0, 3) if spinors else range(1)
    wanted = _range(settings, "kpoint", 1, channels * kpoints), _range(settings, "kband", 1, bands), spins
    sums = StateSums(saved, NONCOLLINEAR if spinors else None)
    several = any(len(own) > 1 for own in wanted)
    for kpoint, band, spin in itertools.product(*wanted):
        weights, (channel, k) = np.zeros(shape), divmod(kpoint - 1, kpoints)
        weights[channel, k, band - 1] = 1
        values = saved.dense.to_grid(sums.density(weights)[spin])
        if settings["lsign"]:
            if spinors or saved.levels.kpoints.points[k].any():
                raise settings.error("lsign", "only an orbital at Γ without spinors has a sign", "remove lsign")
            waves = saved.orbitals(channel, k, range(band - 1, band)).on_whole_sphere()
            orbital = periodic_part(waves, 0, saved.dense.shape)[0]
            if not saved.levels.kpoints.gamma_only:
                orbital /= orbital.flat[np.abs(orbital).argmax()]
            values *= np.copysign(1.0, orbital.real)
        yield f"_K{kpoint:03d}_B{band:03d}{('', '_X', '_Y', '_Z')[spin]}" * several, values


_SINGLE: dict[int, Callable[[Saved, Settings], Array]] = {
    0: _density,
    1: _total_potential,
    2: lambda saved, _: potentials.electrostatic(saved, screened=False) / RYDBERG,
    5: _tunnelling,
    6: _polarisation,
    8: _localisation,
    9: _deformation,
    10: _window,
    11: lambda saved, _: potentials.electrostatic(saved, screened=True) / RYDBERG,
    12: _field_potential,
    13: _magnetisation,
    17: _all_electron,
    19: _reduced_gradient,
    20: _signed_density,
    21: _all_electron,
    22: lambda saved, settings: _of_spin(saved, settings, _kinetic_field(saved)),
}
_SERIES = {3: _local_densities, 7: _orbital_squares}
