"""The figure of the energy profile."""

from qe_core.plotting import COLOURS, GUIDE, add_legend, figure
from qe_core.units import ANGSTROM
from qe_neb.curve import arcs
from qe_neb.outputs import image_profile, smooth_profile
from qe_neb.search import Verdict


def draw_profile(file: str, verdict: Verdict) -> None:
    length = arcs(verdict.band.positions)[-1] / ANGSTROM
    (places, energies, _), (fractions, curve) = image_profile(verdict).T, smooth_profile(verdict).T
    with figure(file) as drawing:
        axes = drawing.subplots()
        axes.axhline(0, color=GUIDE, linewidth=0.5)
        axes.plot(length * fractions, curve, color=COLOURS[0])
        for chosen, name, colour in zip(
            (~verdict.climbing, verdict.climbing), ("images", "climbing"), COLOURS, strict=False
        ):
            if chosen.any():
                axes.plot(length * places[chosen], energies[chosen], "o", color=colour, markersize=4, label=name)
        top, remark = energies.argmax(), "" if verdict.converged else ", not converged"
        place = (length * places[top], energies[top])
        axes.annotate(f"{energies[top]:.3f} eV{remark}", place, (0, 6), textcoords="offset points", ha="center")
        axes.set(xlabel="Distance along the path (Å)", ylabel="Energy (eV)", ymargin=0.12)
        add_legend(drawing)
