"""`qe run absorption`: from a molecule to its optical spectrum. Only qe-workflows loads this."""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from qe_core import InputError
from qe_core.crystal import vacuum
from qe_core.plugins import Array, units
from qe_core.states import shared_out
from qe_tddfpt import api
from qe_tddfpt.roots import character_text
from qe_tddfpt.window import NANOMETRE

if TYPE_CHECKING:
    from qe_pw import Result
    from qe_workflows import Study

_RYDBERG = units.RYDBERG / units.EV  # in eV


def absorption(
    study: "Study",
    *,
    highest: Annotated[float, "the end of the spectrum in eV (default: 10)"] = 10.0,
    width: Annotated[float, "the half width of the lines in eV (default: 0.2)"] = 0.2,
    states: Annotated[int, "so many of the lowest excitations are listed (default: 6)"] = 6,
    tamm_dancoff: Annotated[bool, "use the Tamm-Dancoff approximation"] = False,
) -> None:
    """The optical absorption spectrum of a molecule, with its lowest excitations."""
    if not vacuum(study.input.crystal).all():
        fix = "give an XYZ file, or a cell with vacuum all round; for a crystal, use qe-turbo-eels at a small q"
        raise InputError("this absorption spectrum is that of a molecule", fix=fix)
    if not (0.005 <= width < highest <= 200 and 0 <= states <= 200):
        raise InputError("highest, width or states is out of range", fix="the first two are in eV")
    study.input = study.adjusted(study.input, conv_thr=min(study.input.settings.as_typed("conv_thr"), 1e-10))
    ground = study.ground_state()
    if not study.is_insulator:
        raise InputError("the molecule has a partly filled level", fix="an open shell needs --spin ferro")
    switches = {"ltammd": tamm_dancoff, "d0psi_rs": study.input.has_exact_exchange}
    spectrum = _spectrum(study, ground, switches, highest, width)
    lines = _excitations(study, ground, switches, states) if states else None
    energies = spectrum["frequencies"] / units.EV
    strength = spectrum["strength"] * units.EV
    study.report("peak", energies[strength.argmax()], "eV", "Highest peak", 2)
    study.report("polarisability", spectrum["static"].trace() / 3, "bohr³", "Static polarisability", 2)
    study.report("polarisability_tensor", spectrum["static"], "bohr³")
    study.report("energies", energies, "eV")
    study.report("strength", strength, "1/eV")
    rows = (f"{energy:12.5f}{value:16.7e}" for energy, value in zip(energies, strength, strict=True))
    study.write("absorption.dat", "\n".join(["# Energy (eV), and the oscillator strength for each eV", *rows, ""]))
    _draw(study, energies, strength, lines)
    ionisation = ground.electrostatic_potential().max() - ground.eigenvalues[ground.occupations > 0.5].max()
    if highest * units.EV > ionisation:
        study.note(
            f"above about {ionisation / units.EV:.1f} eV the electron is unbound, so the lines depend on the cell"
        )
    study.cite("D. Rocca, R. Gebauer, Y. Saad and S. Baroni, J. Chem. Phys. 128, 154105 (2008)", "the spectrum")


def _spectrum(
    study: "Study", ground: "Result", switches: dict[str, Any], highest: float, width: float
) -> dict[str, Array]:
    window = {"units": 1, "end": highest, "increment": round(width / 8, 6), "epsil": round(width / _RYDBERG, 8)}
    threshold = study.by_protocol(1e-2, 2e-3, 5e-4)

    def compute() -> dict[str, Array]:
        found = api.absorption(
            ground, communicator=study.communicator, conv_thr_spectrum=threshold, **switches, **window
        )
        at_rest = found.at(0.0, found.broadening)
        # Its value at ω = iη is raised to that at zero by the slope in ω², from one more point.
        farther = found.at(0.0, 2 * found.broadening)
        static = (4 * at_rest.polarisability - farther.polarisability)[..., 0].real / 3
        return {
            "frequencies": found.frequencies,
            "strength": found.strength,
            "static": static,
            "error": np.array([found.error]),
        }

    # The error of a chain falls as exp(-2 steps · width / cutoff).
    steps = 2 * round(-np.log(threshold) * study.input.settings["ecutwfc"] / (width * units.EV) / 4)
    inputs = {
        "turbo_lanczos.x": study.namelist("lr_input", ground)
        + study.namelist("lr_control", None, itermax=steps, ipol=4, **switches),
        "turbo_spectrum.x": study.namelist("lr_input", ground, itermax0=steps, itermax=steps, ipol=4, **window),
    }
    found = study.step("spectrum", compute, ground, inputs)
    if found["error"][0] > threshold:
        study.warn(f"the spectrum is converged only to {found['error'][0]:.1g} of its maximum: take a larger --width")
    return found


def _excitations(study: "Study", ground: "Result", switches: dict[str, Any], count: int) -> dict[str, Array]:
    variables = switches | {"residue_conv_thr": study.by_protocol(1e-5, 1e-6, 1e-8), "max_iter": 200}

    def compute() -> dict[str, Array]:
        with shared_out(ground, study.communicator) as shared:
            found = api.excitations(shared, count, **variables)
        text = "\n".join(character_text(found, number) or "-" for number in range(count))
        arrays = {
            "energies": found.energies,
            "strengths": found.strengths,
            "converged": np.array([int(found.converged)]),
        }
        return arrays | {"characters": np.frombuffer(text.encode(), np.uint8)}

    search = {"num_eign": count, "num_init": 2 * count, "num_basis_max": 20 * count, "if_random_init": True}
    text = study.namelist("lr_input", ground) + study.namelist("lr_dav", None, **search, p_nbnd_virt=1, **variables)
    found = study.step("excitations", compute, ground, {"turbo_davidson.x": text})
    if not found["converged"][0]:
        study.warn("not all excitations are converged")
    energies = found["energies"] / units.EV
    characters = found["characters"].tobytes().decode().splitlines()
    study.report("lowest", energies[0], "eV", "Lowest excitation")
    study.report("excitations", energies, "eV")
    study.report("oscillator_strengths", found["strengths"])
    study.report("characters", characters)
    wavelengths = np.rint(NANOMETRE / units.EV / energies).astype(int)
    rows = zip(energies, wavelengths, found["strengths"], characters, strict=True)
    study.table("The lowest excitations", ["Energy (eV)", "Wavelength (nm)", "Oscillator strength", "Character"], rows)
    return found


def _draw(study: "Study", energies: Array, strength: Array, lines: dict[str, Array] | None) -> None:
    with study.figure("absorption", "The absorption, with marks at the lowest excitations.", 5.4, 3.0) as drawing:
        axes = drawing.subplots()
        axes.plot(energies, strength, color="black")
        if lines:
            axes.plot(lines["energies"] / units.EV, 0 * lines["energies"], "|", markersize=14)
        axes.set(xlabel="Energy (eV)", ylabel="Oscillator strength (1/eV)", xlim=(0, energies[-1]))
