"""qe-pw2wannier90."""

import time

import numpy as np

from qe_core.files import write_file
from qe_core.input.settings import Settings
from qe_core.shell import Shell
from qe_core.units import EV
from qe_fftx.arrays import Array
from qe_pp.columns import rows, scientific, template
from qe_pp.fields.states import periodic_part
from qe_pp.programs.opening import open_saved, read_settings
from qe_pp.saved import Saved
from qe_pp.wannier.matrices import compute_matrices, kept_orbitals, spin_channel
from qe_pp.wannier.request import Request, read_request


def run(shell: Shell) -> None:
    settings = read_settings(shell)
    saved, seed = open_saved(shell, settings), settings["seedname"]
    request = read_request(f"{seed}.nnkp", saved)
    found = compute_matrices(saved, request, settings, shell.group)
    kpoints, bands = found.energies.shape
    if settings["write_unk"]:
        for kpoint in range(kpoints)[shell.group.share(kpoints)]:
            _write_periodic_parts(saved, request, settings, kpoint)
        shell.group.gather(None)
    if shell.group.rank > 0:
        return
    stamp = f" Created on {time.strftime('%d%b%Y at %H:%M:%S')}".ljust(60)
    if settings["write_eig"]:
        k, band = np.indices((kpoints, bands)) + 1
        shell.write(f"{seed}.eig", template("%5d%5d%18.12f\n", band, k, found.energies / EV))
    if found.projections is not None:
        values = found.projections.swapaxes(1, 2)
        k, trial, band = np.indices(values.shape) + 1
        table = template("%5d%5d%5d%18.12f%18.12f\n", band, trial, k, values.real, values.imag)
        shell.write(f"{seed}.amn", f"{stamp}\n{bands:12d}{kpoints:12d}{values.shape[1]:12d}\n", table)
    if found.overlaps is not None:
        parts = [f"{stamp}\n{bands:12d}{kpoints:12d}{found.overlaps.shape[1]:12d}\n"]
        for link in np.ndindex(request.neighbours.shape):
            values = found.overlaps[link].T
            parts.append(template("%5d", [link[0] + 1, request.neighbours[link] + 1, *request.shifts[link]]) + "\n")
            parts.append(template("%18.12f%18.12f\n", values.real, values.imag))
        shell.write(f"{seed}.mmn", *parts)
    if found.spins is not None:
        later, earlier = np.tril_indices(bands)
        packed = found.spins[:, :, earlier, later].swapaxes(1, 2)
        if settings["spn_formatted"]:
            shell.write(f"{seed}.spn", f"{stamp}\n{bands:12d}{kpoints:12d}\n", _pairs(packed, 26, 16))
        else:
            sizes = np.array([bands, kpoints], np.int32)
            shell.write(f"{seed}.spn", *map(_record, [np.frombuffer(stamp.encode(), np.uint8), sizes, *packed]))
    shell.say(f"{kpoints} k-points, {bands} bands and {len(request.trials)} projections written to {seed}.*")


def _write_periodic_parts(saved: Saved, request: Request, settings: Settings, kpoint: int) -> None:
    channel, step = spin_channel(saved, settings), 1 + settings["reduce_unk"]
    waves, shape = kept_orbitals(saved, request, channel, kpoint), saved.run.smooth.shape
    sizes = np.array([*(-(-n // step) for n in shape), kpoint + 1, len(waves)], np.int32)
    grids = (part[::step, ::step, ::step] for band in range(len(waves)) for part in periodic_part(waves, band, shape))
    file = f"UNK{kpoint + 1:05d}.{'NC' if saved.spin.spinors == 2 else channel + 1}"
    if settings["wvfn_formatted"]:
        write_file(file, template("%12d", sizes) + "\n", *(_pairs(grid, 20, 10) for grid in grids))
    else:
        write_file(file, _record(sizes), *map(_record, grids))


def _pairs(values: Array, width: int, digits: int) -> bytes:
    return rows(scientific(np.column_stack([values.real.ravel(), values.imag.ravel()]), width, digits, leading=True))


def _record(values: Array) -> bytes:
    """In Fortran's sequential format."""
    length = np.int32(values.nbytes).tobytes()
    return length + values.tobytes() + length
