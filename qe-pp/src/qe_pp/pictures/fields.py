"""Cuts through fields, their averages, and equations of state."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from qe_core.crystal.layers import widest_gaps
from qe_core.support.errors import InputError
from qe_core.support.plotting import COLOURS, GUIDE, add_legend, figure, literal
from qe_core.support.units import ANGSTROM, EV, GIGAPASCAL, RYDBERG
from qe_fftx.arrays import Array
from qe_pp.eos import EquationOfState
from qe_pp.fields.averages import Average
from qe_pp.fields.cuts import LINE, PLANE, SPHERE, SPHERICAL_MEAN, Cut
from qe_pp.fields.filplot import POTENTIALS, Field
from qe_pp.fields.formats import atoms_within
from qe_pp.fields.sampling import Splines
from qe_pp.pictures.axes import add_own_legend, axes_or_new

_NAMES = {
    3: r"Local DOS (Ry$^{-1}$ bohr$^{-3}$)",
    4: r"Entropy ($k_\mathrm{B}$/bohr$^3$)",
    6: r"Magnetisation ($\mu_\mathrm{B}$/bohr$^3$)",
    7: r"$|\psi|^2$ (bohr$^{-3}$)",
    8: "Electron localisation function",
    13: r"Magnetisation ($\mu_\mathrm{B}$/bohr$^3$)",
    18: "Exchange field (Ry)",
    19: "Reduced density gradient",
    22: r"Kinetic energy density (Ry/bohr$^3$)",
    25: r"$|\varphi|^2$ (bohr$^{-3}$)",
    123: "Density overlap regions indicator",
}
_NEAR = 0.6  # bohr from a plane within which an atom is marked
_EMPTY = 3 * ANGSTROM  # between planes of atoms
_SECTIONS = (2, [0, 1]), (1, [0, 2]), (0, [1, 2])  # the axis across each, and those within


def _quantity(plot_num: int) -> tuple[str, float]:
    """The label of an axis, and the factor to its unit."""
    if plot_num in POTENTIALS:
        return "Potential (eV)", RYDBERG / EV
    return _NAMES.get(plot_num, r"Density (bohr$^{-3}$)"), 1.0


def draw_cut(file: Path, field: Field, cut: Cut, kind: int) -> None:
    """A volume is shown by the three planes in which the field departs most from its median."""
    name, factor = _quantity(field.plot_num)
    with figure(file, *((7.0, 2.5) if cut.values.ndim == 3 else (3.6, 2.9))) as drawing:
        if kind in (SPHERICAL_MEAN, LINE):
            axes = drawing.subplots()
            values = cut.values * factor / (4 * np.pi if kind == SPHERICAL_MEAN else 1)
            axes.plot(cut.distances(0) / ANGSTROM, values, color=COLOURS[0])
            axes.set(xlabel="Distance (Å)" if kind == LINE else "Radius (Å)", ylabel=name, xmargin=0)
        elif kind == SPHERE:
            axes = drawing.subplots()
            angles = [np.degrees(cut.distances(axis)) for axis in (0, 1)]
            drawing.colorbar(axes.contourf(*angles, cut.values.T * factor, 30), label=name)
            axes.set(xlabel=r"$\varphi$ (degrees)", ylabel=r"$\theta$ (degrees)", ylim=(180, 0))
        else:
            cuts = [cut] if kind == PLANE else _sections(field, cut)
            _planes(list(drawing.subplots(1, len(cuts), squeeze=False)[0]), field, cuts)
            letter = "a" if cut.whole_cell else "e"
            for axes, (_, (first, second)) in zip(drawing.axes, () if kind == PLANE else _SECTIONS, strict=False):
                axes.set_title(
                    rf"$\mathbf{{{letter}}}_{first + 1}$, $\mathbf{{{letter}}}_{second + 1}$ plane", size=8.5
                )


def _sections(field: Field, cut: Cut) -> list[Cut]:
    contrast = (cut.values - np.median(cut.values)) ** 2
    edges = cut.edges + cut.steps * cut.whole_cell
    # The cell's faces would cut a molecule or a slab at the origin into pieces.
    middles, widths = widest_gaps(field.setting.crystal)
    corner = np.where(cut.whole_cell & (widths > _EMPTY), middles, 0.0)
    sections = []
    for normal, pair in _SECTIONS:
        layer = contrast.sum(axis=tuple(pair)).argmax()
        origin = cut.origin + layer * cut.steps[normal] + corner[pair] @ edges[pair]
        steps = edges[pair] / 119
        values = Splines(field).on_lattice(origin, steps, (120, 120))
        sections.append(Cut(values.clip(cut.values.min(), cut.values.max()), origin, steps))
    return sections


def _planes(panels: list[Axes], field: Field, cuts: list[Cut]) -> None:
    name, factor = _quantity(field.plot_num)
    values = np.concatenate([cut.values.ravel() for cut in cuts]) * factor
    low, high = np.quantile(values, [0.002, 0.998])  # the cusps at nuclei would take all the colours
    signed = field.plot_num not in POTENTIALS and min(-low, high) > 0.05 * max(-low, high)
    limits = Normalize(-max(-low, high), max(-low, high)) if signed else Normalize(low, high)
    for axes, cut in zip(panels, cuts, strict=True):
        frame, triangle = np.linalg.qr(cut.edges.T)
        frame *= np.sign(triangle.diagonal()) / ANGSTROM
        x, y = np.moveaxis(np.moveaxis(np.indices(cut.values.shape), 0, -1) @ cut.steps @ frame, -1, 0)
        colours = "RdBu_r" if signed else "viridis"
        mesh = axes.pcolormesh(x, y, cut.values * factor, norm=limits, cmap=colours, shading="gouraud", rasterized=True)
        if np.ptp(cut.values) > 0 and high > low:
            axes.contour(
                x, y, cut.values * factor, np.linspace(low, high, 10)[1:-1], colors="k", linewidths=0.3, alpha=0.5
            )
        _mark_atoms(axes, field, cut, frame)
        axes.set(aspect="equal", xlabel="$u$ (Å)", ylabel="$v$ (Å)" if axes is panels[0] else "")
        axes.tick_params(direction="out")
    panels[0].figure.colorbar(mesh, ax=panels, label=name, shrink=0.85)


def _mark_atoms(axes: Axes, field: Field, cut: Cut, frame: Array) -> None:
    normal = np.cross(*cut.edges)
    normal *= _NEAR / np.linalg.norm(normal)
    crystal = field.setting.crystal
    kinds, positions = atoms_within(crystal, cut.origin - normal, np.vstack([cut.edges, 2 * normal]))
    box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "linewidth": 0.4, "alpha": 0.85}
    for kind, (x, y) in zip(kinds, (positions - cut.origin) @ frame, strict=True):
        axes.text(x, y, literal(crystal.labels[kind]), fontsize=5.5, ha="center", va="center", bbox=box)


def plot_field(field: Field, axes: Axes | None = None, *, normal: int = 2) -> Axes:
    """Draw a field in the plane of two cell vectors where it has the most contrast. `normal` is the third."""
    if normal not in range(3):
        raise InputError(f"there is no axis {normal}", fix="give 0, 1 or 2")
    axes = axes_or_new(axes)
    whole = Cut(field.values, np.zeros(3), field.lattice / np.array(field.values.shape)[:, None], whole_cell=True)
    _planes([axes], field, [_sections(field, whole)[2 - normal]])
    return axes


def plot_average(average: Average, axes: Axes | None = None, *, legend: bool = True) -> Axes:
    """Draw a planar and a macroscopic average."""
    axes = axes_or_new(axes)
    name, factor = _quantity(average._plot_num)
    x = average.positions / ANGSTROM
    axes.plot(x, average.planar * factor, color=COLOURS[0], label="planar")
    axes.plot(x, average.macroscopic * factor, color=COLOURS[1], label="macroscopic")
    if average._plot_num in POTENTIALS:
        top = average.planar.max() * factor
        axes.axhline(top, color=GUIDE, lw=0.7, ls="--", label=f"maximum, {top:.2f} eV")
    axes.set(xlabel=rf"Position along $\mathbf{{a}}_{average._axis + 1}$ (Å)", ylabel=name, xmargin=0)
    add_own_legend(axes, legend)
    return axes


def plot_equation_of_state(found: EquationOfState, axes: Axes | None = None) -> Axes:
    """Draw an equation of state, with the energies that it was fitted to."""
    axes = axes_or_new(axes)
    volumes = found._data[0] if found._data else found.volume * np.array([0.94, 1.06])
    smooth = np.linspace(volumes.min(), volumes.max(), 200)
    axes.plot(smooth / ANGSTROM**3, (found.energies(smooth) - found.energy) / EV, color=COLOURS[0])
    if found._data:
        axes.plot(volumes / ANGSTROM**3, (found._data[1] - found.energy) / EV, "o", color=COLOURS[1], markersize=4)
    summary = (
        f"$V_0$ = {found.volume / ANGSTROM**3:.2f} Å$^3$\n"
        f"$K_0$ = {found.modulus / GIGAPASCAL:.1f} GPa\n$K_0'$ = {found.slope:.2f}"
    )
    axes.text(0.45, 0.95, summary, transform=axes.transAxes, ha="center", va="top")
    axes.set(xlabel="Volume (Å$^3$)", ylabel="$E - E_0$ (eV)")
    return axes


def draw_average(file: str, average: Average) -> None:
    """To a file."""
    with figure(file, height=2.7) as drawing:
        plot_average(average, drawing.subplots(), legend=False)
        add_legend(drawing)


def draw_equation_of_state(file: str, found: EquationOfState) -> None:
    """To a file."""
    with figure(file, height=2.8) as drawing:
        plot_equation_of_state(found, drawing.subplots())
