"""qe-alpha2f: the Eliashberg function by tetrahedra, from the couplings on a mesh of q-points."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qe_core.app.shell import Shell
from qe_core.crystal.kpoints import Mesh
from qe_core.states.occupations.tetrahedra import Tetrahedra
from qe_core.support.errors import InputError, Place
from qe_core.support.units import KELVIN, RYDBERG, TERAHERTZ
from qe_fftx.arrays import Array
from qe_phonon.atoms import Atoms
from qe_phonon.coupling.eliashberg import Eliashberg, Moments
from qe_phonon.formats.coupling import modes_file, read_couplings
from qe_phonon.formats.matrices import numbered, read_mesh
from qe_phonon.formats.text import rows
from qe_phonon.input import Input, parse_input
from qe_phonon.programs.q2r import read_stars
from qe_phonon.sampling import on_isosurfaces

_MU_STARS = (0.10, 0.13)


@dataclass(frozen=True, eq=False)
class MeshCouplings:
    """The modes at all points of a mesh."""

    atoms: Atoms
    mesh: Mesh
    frequencies: Array  # (points, modes)
    strengths: Array  # likewise
    shares: Array  # (points, modes, atoms)


def parse_both(content: bytes, name: str) -> tuple[Input, Input]:
    """The input is that of the phonon run, followed by &inputa2f."""
    return parse_input("ph", content, name), parse_input("alpha2f", content, name, after="inputph")


def list_file(phonons: Input) -> Path:
    fildyn = phonons.settings["fildyn"]
    return next(filter(Path.is_file, [Path(numbered(f"{fildyn}.xml", 0))]), Path(numbered(fildyn, 0)))


def read_mesh_couplings(phonons: Input) -> MeshCouplings:
    settings = phonons.settings
    listing = list_file(phonons)
    sizes, count = read_mesh(listing)
    fildyn = settings["fildyn"] + ".xml" * (listing.name != Path(numbered(settings["fildyn"], 0)).name)
    files = [numbered(fildyn, number + 1) for number in range(count)]
    stars = read_stars(files)
    atoms = phonons.with_masses(stars[0][0]._atoms)
    shift = int(settings["lshift_q"])
    mesh = Mesh(sizes, (shift, shift, shift))
    frequencies, strengths = np.full((2, len(mesh.points()), 3 * atoms.crystal.size), np.nan)
    shares = np.zeros((*frequencies.shape, atoms.crystal.size))
    for number, (file, members) in enumerate(zip(files, stars, strict=True), 1):
        couplings = read_couplings(path := modes_file(file, number, interpolated=False))
        if len(couplings.widths) or len(couplings.frequencies) != frequencies.shape[1]:
            fix = "use electron_phonon = 'lambda_tetra' or 'gamma_tetra'; qe-lambda takes the other files"
            raise InputError(
                "the file is not of the tetrahedron method for these atoms", fix=fix, place=Place(str(path))
            )
        for member in members:
            if (place := int(mesh.index(member.wavevector))) >= 0:
                frequencies[place] = couplings.frequencies
                strengths[place] = couplings.strengths[0]
                shares[place] = (np.abs(atoms.modes(member.values)[1]) ** 2).sum(axis=-1)
    if np.isnan(frequencies).any():
        raise settings.error("lshift_q", "the files do not cover the mesh", "set lshift_q as in the phonon run")
    return MeshCouplings(atoms, mesh, frequencies, strengths, shares)


def run(shell: Shell) -> None:
    phonons, own = parse_both(*shell.read())
    shell.note(*own.notes)
    couplings = read_mesh_couplings(phonons)
    count = own.settings["nfreq"]
    step = couplings.frequencies.max() / count
    energies = step * np.arange(1, count + 1)
    table = _densities(couplings, energies)
    curve = Eliashberg(energies, table[:, 0])
    file = f"{phonons.settings['prefix']}.a2F.dat"
    columns = np.column_stack(
        [energies / RYDBERG, curve.values, table[:, 1:].sum(axis=1) * RYDBERG, table[:, 1:] * RYDBERG]
    )
    heading = " # Frequency[Ry], a2F, DOS[1/Ry], and the DOS on each atom"
    shell.write(file, "\n".join([heading, *rows(columns, "%25.15E"), ""]))

    shell.say(f"Number of Frequencies : {count:12d}", f"Frequency Step [Ry] : {step / RYDBERG:.12E}", "")
    shell.say(f"Writing a2F to a file {file}", "", "From the integral of a2F:")
    shell.say(f"         lambda : {curve.moments.strength:.12f}")
    shell.say(f"  omega_ln [Ry] : {curve.moments.log_frequency / RYDBERG:.12E}", "", "From the sum over the modes:")
    total = Moments.of_modes(couplings.strengths / len(couplings.strengths), couplings.frequencies)
    shell.say(f"        lambda : {total.strength:.12f}", f"omega_ln [Ryd] : {total.log_frequency / RYDBERG:.12E}")
    shell.say(f"omega_ln [THz] : {total.log_frequency / TERAHERTZ:.12f}")
    shell.say(f"  omega_ln [K] : {total.log_frequency / KELVIN:.12f}", "")
    shell.say(
        *(f"McMillan's T_c for mu* = {mu:.2f} is {total.critical_temperature(mu) / KELVIN:.3f} K" for mu in _MU_STARS)
    )
    shell.write(f"{phonons.settings['prefix']}.McMillan.gp", _gnuplot_text(total))
    shell.record(eliashberg=[curve], coupling=[total])
    if shell.picture:
        from qe_phonon.pictures import draw_eliashberg

        draw_eliashberg(shell.picture, [curve])


def _densities(couplings: MeshCouplings, energies: Array) -> Array:
    """α²F, and then the density of modes on each atom, by Kawamura's tetrahedra."""
    points = np.arange(len(couplings.frequencies))
    tetrahedra = Tetrahedra.on_mesh("optimized", couplings.mesh.sizes, couplings.atoms.crystal.reciprocal, points)
    volumes = np.full(len(tetrahedra.points), 1 / len(tetrahedra.points))
    weights = np.dstack([couplings.strengths * couplings.frequencies / 2, couplings.shares])
    total = np.zeros((len(energies), weights.shape[2]))
    for band, of_band in zip(couplings.frequencies.T, weights.swapaxes(0, 1), strict=True):
        total += on_isosurfaces(
            energies, tetrahedra.corners(band), tetrahedra.fit @ of_band[tetrahedra.points], volumes
        )
    return total


def _gnuplot_text(total: Moments) -> str:
    """A script that draws McMillan's T_c against μ*."""
    strength = total.strength
    lines = [
        "unset key",
        'set xlabel "mu*"',
        'set ylabel "T_c [K]"',
        f"set xrange [0.0:{strength / (1 + 0.62 * strength):.5E}]",
        f"plot {total.log_frequency / KELVIN / 1.2:.5E} * exp({-1.04 * (1 + strength):.5E}"
        f" / ({strength:.5E} - x * {1 + 0.62 * strength:.5E}))",
        "pause -1",
    ]
    return "\n".join([*lines, ""])
