"""Elastic constants, from the stresses of strained cells."""

from typing import Annotated

import numpy as np
from matplotlib.ticker import MaxNLocator

from qe_core.plugins import Array, InputError, units
from qe_pw import Result
from qe_workflows.ground import relaxed, require_bulk
from qe_workflows.properties import elastic_tensor as tensors
from qe_workflows.properties.style import ANGSTROM, COLOURS, GIGAPASCAL, KILOMETRE_PER_SECOND
from qe_workflows.study import Study
from qe_workflows.symmetry import rotations

_ROUGH = 0.02  # of the largest constant: the scatter from which the results are doubted
_PRESTRESS = 0.3 * GIGAPASCAL


def elastic(
    study: Study,
    *,
    strain: Annotated[float, "the largest strain, in % (default: 1)"] = 1.0,
    clamped: Annotated[bool, "do not relax the atoms in the strained cells"] = False,
) -> None:
    """The elastic constants with relaxed atoms, and the moduli of a polycrystal."""
    require_bulk(study, "a tensor of elastic constants")
    if not 0.05 <= strain <= 5:
        raise InputError(f"a strain of {strain}% is too small for the noise, or too large", fix="give 0.05 to 5")
    # A stress is of first order in the forces that are left, and a strain of 1% makes forces of only 5e-3 Ry/bohr.
    study.input = study.adjusted(study.input, forc_conv_thr=study.by_protocol(3e-5, 2e-5, 1e-5))
    ground = study.ground_state("cell")
    basis = tensors.invariant_tensors(rotations(study.input.crystal))
    indices = tensors.needed_strains(basis)
    sizes = strain / 100 * np.array(study.by_protocol([-1, 1], [-1, -0.5, 0.5, 1], [-1, -0.5, 0.5, 1]))
    # (strains, sizes, 6), with the sign of the textbooks: tension is positive
    stresses = np.array([[_stress(study, ground, index, size, clamped) for size in sizes] for index in indices])
    slopes = np.einsum("s,isv->iv", sizes, stresses) / (sizes @ sizes)
    tensor, misfit = tensors.fit_tensor(basis, indices, slopes)
    if len(sizes) > 2:  # the slopes from the inner and the outer pair
        outer, inner = ((stresses[:, -1 - i] - stresses[:, i]) / (sizes[-1 - i] - sizes[i]) for i in (0, 1))
        misfit = max(misfit, np.abs(outer - inner).max())
    if misfit > _ROUGH * np.abs(tensor).max():
        study.warn(f"the constants scatter by {misfit / GIGAPASCAL:.1f} GPa: raise the cutoffs or the k-points")
    assert ground.stress is not None
    if (prestress := np.abs(ground.stress).max()) > _PRESTRESS:
        size = prestress / GIGAPASCAL
        study.warn(f"the crystal is under a stress of {size:.1f} GPa, so these are its stress-strain coefficients")

    _report(study, tensor, len(basis))
    study.report("strained_components", np.add(indices, 1))
    study.report("strains", sizes)
    study.report("stresses", stresses / GIGAPASCAL, "GPa")
    names = ", ".join(f"ε{index + 1}" for index in indices)
    percents = ", ".join(f"{100 * size:g}" for size in sizes)
    study.outcome.settings["Strains"] = (
        f"{names}, each at {percents}%, with {'clamped' if clamped else 'relaxed'} atoms"
    )
    study.cite("O. H. Nielsen and R. M. Martin, Phys. Rev. Lett. 50, 697 (1983)", "the stress")
    study.cite("R. Hill, Proc. Phys. Soc. A 65, 349 (1952)", "the moduli of a polycrystal")


def _stress(study: Study, ground: Result, index: int, size: float, clamped: bool) -> Array:
    name = f"strain-{index + 1}-{'minus' if size < 0 else 'plus'}-{100 * abs(size):g}".replace(".", "_")
    source = study.input.replace(cell=ground.cell @ (np.eye(3) + size * tensors.unit_strain(index)) / ANGSTROM)
    result = study.calculate(name, source, ground) if clamped else relaxed(study, name, source, ground, "ions")
    if study.is_insulator and result.gap == 0:
        study.warn("the gap closes under the strain: add --set occupations=smearing")
    assert result.stress is not None
    return -tensors.voigt(result.stress)


def _report(study: Study, tensor: Array, count: int) -> None:
    is_stable = bool(np.linalg.eigvalsh(tensor).min() > 0)
    moduli = tensors.averages(tensor)
    hill = moduli["Hill"]
    study.report("bulk_modulus", hill.bulk / GIGAPASCAL, "GPa", "Bulk modulus", 1)
    if is_stable:
        study.report("shear_modulus", hill.shear / GIGAPASCAL, "GPa", "Shear modulus", 1)
        study.report("young_modulus", hill.young / GIGAPASCAL, "GPa", "Young's modulus", 1)
        study.report("poisson_ratio", hill.poisson, "", "Poisson's ratio")
    for row, column in ((1, 1), (1, 2), (4, 4)) if count == 3 and tensors.has_cubic_axes(tensor) else ():
        value = tensor[row - 1, column - 1] / GIGAPASCAL
        study.report(f"c{row}{column}", value, "GPa", f"C{'₀₁₂₃₄'[row]}{'₀₁₂₃₄'[column]}", 1)
    study.report("is_stable", is_stable, "", "Mechanically stable")
    study.report("elastic_constants", tensor / GIGAPASCAL, "GPa")
    rows = [[str(number), *row] for number, row in enumerate(tensor / GIGAPASCAL, 1)]
    study.table(f"Elastic constants (GPa), {count} of them independent", ["", *"123456"], rows, 1)
    if not is_stable:
        study.warn("the tensor is not positive definite: the crystal is unstable under some strain")
        return
    rows = [
        [name, *np.array([each.bulk, each.shear, each.young]) / GIGAPASCAL, each.poisson]
        for name, each in moduli.items()
    ]
    study.table("Averages for a polycrystal", ["", "Bulk (GPa)", "Shear (GPa)", "Young (GPa)", "Poisson"], rows, 2)
    _report_sound(study, hill)
    _draw(study, tensor)


def _report_sound(study: Study, moduli: tensors.Moduli) -> None:
    """Debye's temperature is ħ v (6π² n)^⅓ / k, for n atoms per volume and the mean of 1/v³ over the three waves."""
    source = study.input
    crystal = source.crystal
    density = source.masses.sum() / crystal.volume
    longitudinal = np.sqrt((moduli.bulk + 4 / 3 * moduli.shear) / density)
    transverse = np.sqrt(moduli.shear / density)
    mean = ((longitudinal**-3 + 2 * transverse**-3) / 3) ** (-1 / 3)
    speeds = np.array([longitudinal, transverse]) / KILOMETRE_PER_SECOND
    study.report("sound_speeds", speeds, "km/s", "Longitudinal and transverse sound", 2)
    temperature = mean * (6 * np.pi**2 * crystal.size / crystal.volume) ** (1 / 3) / units.KELVIN
    study.report("debye_temperature", temperature, "K", "Debye temperature", 0)


def _draw(study: Study, tensor: Array) -> None:
    angles = np.linspace(0, 2 * np.pi, 361)
    caption = "Young's modulus in GPa along the directions in three Cartesian planes."
    with study.figure("elastic", caption, 6.4, 2.4) as drawing:
        panels = drawing.subplots(1, 3, subplot_kw={"projection": "polar"}, sharey=True)
        for axes, (first, second) in zip(panels, ((0, 1), (0, 2), (1, 2)), strict=True):
            directions = np.outer(np.cos(angles), np.eye(3)[first]) + np.outer(np.sin(angles), np.eye(3)[second])
            values = tensors.young_modulus(tensor, directions) / GIGAPASCAL
            axes.plot(angles, values, color=COLOURS[0])
            axes.fill(angles, values, color=COLOURS[0], alpha=0.12)
            axes.set_xticks(np.arange(4) * np.pi / 2, [f"${'xyz'[first]}$", f"${'xyz'[second]}$", "", ""])
            axes.tick_params(axis="y", labelsize=7)
        panels[0].set_ylim(bottom=0)
        panels[0].set_yticks(MaxNLocator(3).tick_values(*panels[0].get_ylim())[1:])
