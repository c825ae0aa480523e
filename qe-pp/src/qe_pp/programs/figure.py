"""qe-figure."""

import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from qe_core.app.shell import Shell
from qe_core.parallel.launcher import launched
from qe_core.states.gaps import band_edges, find_gap
from qe_core.support.errors import InputError, QEError
from qe_core.support.plotting import check_picture
from qe_core.support.units import EV
from qe_pp import follow_up
from qe_pp.bands import along_path
from qe_pp.dos import total_density
from qe_pp.namelists import settings_from
from qe_pp.paths import dispersive_path
from qe_pp.saved import Saved

_POINTS = 160  # on the whole path
_RUN_PW = "import sys; from qe_pw.cli import main; sys.exit(main())"


def run(shell: Shell) -> None:
    source = shell.flags.source or shell.flags.input
    picture = shell.picture or "bands.pdf"
    if not source:
        raise InputError("there is nothing to draw", fix="name an scf input or a save directory")
    check_picture(picture)
    if not find_spec("qe_pw"):
        raise QEError(
            "qe-figure computes bands with qe-pw, which is not installed", fix="install it, as docs/install.md says"
        )
    if launched()[0] > 1:
        raise QEError("qe-figure does not run under MPI", fix="start it by itself; it uses threads")
    directory, first = (Path(source), None) if Path(source).is_dir() else _ground_state(shell, source)
    ground = Saved(directory)
    follow_up.check_reproducible(ground, has_input=first is not None)
    standard = dispersive_path(ground)
    path = standard.sampled(ground.crystal, standard.lengths(ground.crystal).sum() / _POINTS)
    shell.say("Path: " + " ".join("-".join(segment) for segment in standard.segments))
    with TemporaryDirectory() as scratch:
        if first is None:
            first = import_module("qe_pw").parse_input(follow_up.input_of_directory(ground, Path(scratch)))
        shell.progress("bands along the path")
        outdir = Path(scratch, "path")
        on_path = _follow_up(ground, outdir, follow_up.path_input(ground, first, path.kpoints, outdir))
        shell.progress("bands on a mesh")
        outdir = Path(scratch, "mesh")
        on_mesh = _follow_up(ground, outdir, follow_up.mesh_input(ground, first, outdir))
    density, _ = total_density(on_mesh, settings_from("dos", {"deltae": 0.02}))

    # The mesh knows best whether there is a Fermi surface; the path usually holds the edges of a gap.
    fermi = on_mesh.levels.fermi_levels
    if find_gap(on_mesh.run) and (edges := band_edges(on_path.run)):
        fermi = ((edges.valence + edges.conduction) / 2,)  # also where bands touch between the points of the mesh
    levelled = replace(on_path.run, levels=replace(on_path.levels, scheme="tetrahedra", fermi_levels=fermi))
    bands = replace(along_path(on_path), distances=path.distances, _run=levelled)
    from qe_pp.pictures.axes import Scale
    from qe_pp.pictures.spectra import draw_overview

    scale = Scale.of(levelled, bands.energies)
    draw_overview(picture, bands, density, scale)
    shell.record(bands=bands, density_of_states=density, zero=scale.zero, gap=scale.gap)
    if scale.gap:
        shell.say(f"Band gap along the path: {(scale.gap.conduction - scale.gap.valence) / EV:.4f} eV")
    shell.say(f"The zero of energy is at {scale.zero / EV:.4f} eV", f"Figure written to {picture}")


def _ground_state(shell: Shell, file: str) -> tuple[Path, follow_up.PWInput]:
    first = import_module("qe_pw").read_input(file)
    settings = first.settings
    if settings["calculation"] in ("nscf", "bands"):
        raise settings.error("calculation", "this input computes no ground state", "give the scf input")
    if settings["disk_io"] in ("none", "minimal"):
        raise settings.error("disk_io", "the run would not save its density", "remove disk_io")
    shell.say(f"Running qe-pw on {file}")
    shell.progress("the ground state")
    _run_pw(file)
    return Path(settings["outdir"], f"{settings['prefix']}.save"), first


def _follow_up(ground: Saved, outdir: Path, text: str) -> Saved:
    follow_up.copy_ground_state(ground, outdir)
    (outdir / "pw.in").write_text(text, encoding="utf-8")
    _run_pw(str(outdir / "pw.in"))
    return Saved(outdir / "pwscf.save")


def _run_pw(file: str) -> None:
    command = [sys.executable, "-c", _RUN_PW, "-in", file]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        cause = done.stderr.strip() or "the calculation did not converge, or was stopped"
        raise QEError(f"qe-pw failed. {cause.removeprefix('qe-pw: error: ')}")
