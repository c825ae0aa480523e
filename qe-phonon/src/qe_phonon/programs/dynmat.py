"""qe-dynmat."""

from dataclasses import replace

import numpy as np

from qe_core.app.shell import Shell
from qe_core.support.units import AMU, ANGSTROM, RYDBERG, TERAHERTZ, WAVENUMBER
from qe_fftx.arrays import Array
from qe_phonon.atoms import Polar
from qe_phonon.dynamical import DynamicalMatrix, is_uniform
from qe_phonon.formats.matrices import read_dynamical_matrices
from qe_phonon.formats.modes import modes_text, molden_text, xcrysden_text
from qe_phonon.formats.text import rows
from qe_phonon.input import Input, parse_input
from qe_phonon.spectrum import VibrationalSpectrum

OUTPUTS = ("filout", "fileig", "filmol", "filxsf")
_ACOUSTIC = 1.0 * WAVENUMBER


def run(shell: Shell) -> None:
    source = parse_input("dynmat", *shell.read())
    settings = source.settings
    shell.say(f"Reading Dynamical Matrix from file {settings['fildyn']}")
    source.check_outputs(*OUTPUTS)
    matrix = read_matrix(source)
    atoms = matrix._atoms
    direction = settings["q"]
    uniform = is_uniform(matrix.wavevector)
    if uniform:
        before = matrix
        matrix = matrix.with_sum_rule(settings["asr"], settings["axis"] - 1)
        change = np.linalg.norm(matrix.values - before.values) / RYDBERG
        shell.say(f"Acoustic Sum Rule: ||dyn(ASR) - dyn(orig)||={change:16.6E}")
        if matrix.born_charges is None or not direction.any():
            shell.say("Without Born charges and a direction q, TO-LO splitting will be absent")
    shell.note(*source.notes)

    frequencies, vectors = matrix.modes(direction * (not settings["loto_2d"]))
    moves = atoms.displacements(vectors)
    shown = atoms.to_cartesian(matrix.wavevector)
    texts = {
        "filout": modes_text(shown, frequencies, moves),
        "fileig": modes_text(shown, frequencies, vectors),
        "filmol": molden_text(atoms.crystal, frequencies, moves),
        "filxsf": xcrysden_text(atoms.crystal, moves),
    }
    for name, text in texts.items():
        if settings[name]:
            shell.write(settings[name], text)
    spectrum = VibrationalSpectrum.of(atoms, matrix._polar, frequencies, vectors)
    _report(shell, source, matrix, spectrum, vectors.real * atoms.amplitudes.reshape(-1, 3))
    shell.record(frequencies=frequencies, eigenvectors=vectors + 0j)
    if shell.picture:
        from qe_phonon.pictures import draw_spectrum

        draw_spectrum(shell.picture, spectrum)


def read_matrix(source: Input) -> DynamicalMatrix:
    settings = source.settings
    matrix = read_dynamical_matrices(settings["fildyn"])[0]
    if not is_uniform(matrix.wavevector) and (settings["asr"] != "no" or settings["q"].any()):
        source.notes.append("the matrix is not of q = 0, so asr and q have no effect")
    if switch := next((name for name in ("lperm", "lplasma") if settings[name]), ""):
        if matrix.born_charges is None:
            raise settings.error(switch, "the permittivity needs Born charges", "run qe-ph with epsil = .true.")
        if settings["q"].any():
            source.notes.append("the static permittivity needs the transverse modes: leave out q")
    if settings["remove_interaction_blocks"]:
        size = matrix._atoms.crystal.size
        on_site = np.einsum("axay->axy", matrix.values.reshape(size, 3, size, 3))
        moved = np.repeat(np.abs(on_site).max(axis=(1, 2)) > 1e-8, 3)
        matrix = replace(matrix, values=matrix.values * np.outer(moved, moved))
    return replace(matrix, _atoms=source.with_masses(matrix._atoms))


def _report(shell: Shell, source: Input, matrix: DynamicalMatrix, spectrum: VibrationalSpectrum, moves: Array) -> None:
    """`moves` are the eigenvectors over √mass."""
    frequencies = spectrum.frequencies
    polar = matrix._polar or Polar(np.eye(3), None)
    volume = matrix._atoms.crystal.volume
    dipoles = np.zeros((len(moves), 3)) if polar.charges is None else np.einsum("aef,maf->me", polar.charges, moves)
    if matrix._polar:
        factor = 3 / (2 + np.trace(polar.dielectric) / 3)
        shell.say("", "Polarizability (A^3 units)", f"multiply by{factor:9.6f} for Clausius-Mossotti correction")
        shell.say(*rows((polar.dielectric - np.eye(3)) * volume / (4 * np.pi * ANGSTROM**3), "%12.6f"))
    shell.record(mode_dipoles=dipoles)
    intensities = np.zeros(len(moves)) if spectrum.infrared is None else spectrum.infrared
    columns = [frequencies / WAVENUMBER, frequencies / TERAHERTZ, intensities]
    titles = "# mode   [cm-1]    [THz]      IR"
    shell.say(
        "", "IR activities are in (D/A)^2/amu units" if polar.charges is not None else "There are no Born charges"
    )
    form = " %9.2f %9.4f %9.4f"
    if spectrum.raman is not None and spectrum.depolarisation is not None:
        shell.say("Raman activities are in A^4/amu units")
        columns += [spectrum.raman, spectrum.depolarisation]
        shell.record(raman_activities=spectrum.raman, depolarisation=spectrum.depolarisation)
        titles = titles + "          Raman   depol.fact"
        form = form + " %14.4f %9.4f"
    shell.print(["", titles, *_numbered(rows(np.column_stack(columns), form))])
    if source.settings["lperm"] or source.settings["lplasma"]:
        _permittivity(shell, source, polar, frequencies, dipoles, volume)


def _permittivity(shell: Shell, source: Input, polar: Polar, frequencies: Array, dipoles: Array, volume: float) -> None:
    optical = frequencies > _ACOUSTIC
    optical[np.argsort(np.abs(frequencies))[:3]] = False
    weights = 4 * np.pi / volume / np.where(optical, frequencies, np.inf) ** 2
    if source.settings["lplasma"]:
        squares = (dipoles**2).sum(axis=1)
        plasma = np.sqrt(4 * np.pi / volume * squares) / WAVENUMBER
        table = np.column_stack([frequencies / WAVENUMBER, dipoles * np.sqrt(AMU), plasma, weights * squares])
        titles = "# mode    freq           Z~*_x         Z~*_y         Z~*_z         W_eff         deps"
        shell.print(["", titles, *_numbered(rows(table, "%14.6f"))])
    shell.print(["", "Electronic dielectric permittivity tensor (relative)"])
    shell.say(*rows(polar.dielectric, "%12.6f"))
    shell.print(["", " ... with zone-center polar mode contributions"])
    shell.say(*rows(static := polar.dielectric + (dipoles.T * weights) @ dipoles, "%12.6f"))
    shell.record(permittivity=static)


def _numbered(lines: list[str]) -> list[str]:
    return [f"{number:5d}{line}" for number, line in enumerate(lines, 1)]
