"""Files as people save them, absurd sizes, a full disk, damage, and the samples of our formats."""

import resource
from pathlib import Path

import numpy as np
import pytest

from qe_core import InputError, QEError
from qe_epw import load_electron_phonon, superconductivity, transport
from qe_epw.fine.points import _read_points
from qe_epw.interpolation.quadrupoles import read_quadrupoles
from qe_epw.parts import read_part, write_part
from qe_epw.programs.spectrum_files import read_spectrum
from qe_epw.wannier.levels_file import read_levels

HERE = Path(__file__).parent
FINE = "nkf1 = 5, nkf2 = 5, nkf3 = 5, nqf1 = 5, nqf2 = 5, nqf3 = 5, degaussw = 0.4, fsthick = 2"
HUGE = "nqf1 = 1000, nqf2 = 1000, nqf3 = 1000"
SAVED = {
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": lambda text: text.encode("utf-16"),
    "tabs": lambda text: text.replace(" ", "\t").rstrip().encode(),
    "commas": lambda text: text.replace(" ", ", ").encode(),
    "comment": lambda text: f"# made by hand\n{text}\n\n".encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_tables_as_people_save_them(bench, tmp_path, form):
    def saved(text):
        (tmp_path / "file").write_bytes(SAVED[form](text))
        return tmp_path / "file"

    crystal = bench.model("hydrogen")._coarse.crystal
    points, weights = _read_points(saved("2 crystal\n0.1 0 0 0.25\n0 2.d-1 0 0.75\n"), crystal)
    np.testing.assert_array_equal(np.column_stack([points, weights]), [[0.1, 0, 0, 0.25], [0, 0.2, 0, 0.75]])
    assert _read_points(saved("2\n0 0 0 0\n0.5 0 0 0\n"), crystal)[1].tolist() == [0.5, 0.5]
    quadrupoles = read_quadrupoles(saved("".join(f"1 {axis} 0 0 0 0 0 {axis}.5\n" for axis in (1, 2, 3))), 1)
    np.testing.assert_array_equal(quadrupoles[0, :, 1, 0], [1.5, 2.5, 3.5])
    spectrum = read_spectrum(saved("w a2f\n" + "".join(f"{step} {step / 50}\n" for step in range(1, 11))))
    assert spectrum.coupling == pytest.approx(0.4)
    levels = read_levels(saved("1 1 -2\n2 1 4\n1 2 1\n2 2 6\n"), 2, 2)
    np.testing.assert_allclose(levels / levels[1, 0], [[-2, 4], [1, 6]])


def test_a_broken_line_of_a_spectrum_is_not_passed_over(tmp_path):
    (tmp_path / "a2f").write_text("".join(f"{step} 0{',' if step == 7 else '.'}5\n" for step in range(1, 20)))
    with pytest.raises(InputError, match="no frequency and value"):
        read_spectrum(tmp_path / "a2f")


@pytest.mark.parametrize(
    ("variables", "anew", "message"),
    [
        ("nk1 = 100, nk2 = 100, nk3 = 100", True, "at most 100,000 points"),
        ("nk1 = 40, nk2 = 40, nk3 = 40, nq1 = 40, nq2 = 40, nq3 = 40", True, "coupling on the coarse meshes needs"),
        ("nbnd = 50000", True, "cannot give 50000 bands"),
        ("wdata(9) = 'mp_grid 4 4 99999'", True, "at most 2000 along an axis"),
        ("wannier_plot = .true., wannier_plot_list = '5'", True, "beyond the 4 Wannier functions"),
        ("eig_read = .true.", True, "pwscf.eig"),
        (f"{FINE}, eliashberg = .true., nkf1 = 2000, nkf2 = 2000, nkf3 = 2000", False, "at most 2,000,000,000"),
        (f"{FINE}, {HUGE}, phonselfen = .true.", False, "each fine point for the phonons needs"),
        (f"{FINE}, prtgkk = .true., rand_q = .true., rand_nq = 100000000", False, "rand_nq needs"),
        (f"{FINE}, elecselfen = .true., specfun_el = .true., degaussw = 1e-6", False, "spectral function needs"),
        (f"{FINE}, elecselfen = .true., degaussw = 1e-30", False, "at least 10⁻⁶ eV"),
        (f"{FINE}, eliashberg = .true., laniso = .true., nswi = 100000", False, "Matsubara frequencies"),
        (f"{FINE}, scattering = .true., temps = 1e300", False, "temps"),
    ],
)
def test_absurd_sizes(bench, monkeypatch, variables, anew, message):
    folder = bench.folder("aluminium")
    monkeypatch.setattr("qe_core.support.memory.machine_memory", lambda: 1e9)
    assert message in folder.epw(variables, anew=anew, status=1)


@pytest.mark.parametrize(
    ("room", "variables", "anew"),
    [
        (20_000, "", True),
        (20_000, f"{FINE}, eliashberg = .true.", False),
        (3000, f"{FINE}, scattering = .true.", False),
    ],
    ids=["coupling", "part", "levels"],
)
def test_a_full_disk_loses_nothing(bench, monkeypatch, room, variables, anew):
    folder = bench.folder("hydrogen")
    monkeypatch.setattr("qe_epw.fine.wedge._IN_MEMORY", 1)
    stored = (folder / "pwscf.epw/coarse.h5").read_bytes()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        output = folder.epw(variables.replace("nkf1 = 5", "nkf1 = 10"), anew=anew, status=1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "pwscf.epw" in output and "cannot be written" in output and "make room" in output
    assert (folder / "pwscf.epw/coarse.h5").read_bytes() == stored
    assert not list(folder.path.rglob(".*"))
    assert "JOB DONE" in folder.epw(variables, anew=anew)


def test_a_changed_digit_of_the_stored_coupling_is_noticed(bench, tmp_path):
    model = bench.model("hydrogen")
    model.save(tmp_path / "coarse.h5")
    content = bytearray((tmp_path / "coarse.h5").read_bytes())
    content[content.index(model._coarse.coupling.tobytes()) + 40] ^= 1
    (tmp_path / "coarse.h5").write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load_electron_phonon(tmp_path / "coarse.h5")


def test_a_damaged_potential_is_refused(bench):
    folder = bench.folder("silicon")
    potential = np.memmap(folder / "_ph0/pwscf.q_2/pwscf.dvscf1", complex)
    potential[7] = np.nan
    potential.flush()
    assert "q-point 2 of the phonon run are damaged" in folder.epw("", anew=True, status=1)


def test_two_calculations_can_share_a_folder(bench, monkeypatch, tmp_path):
    monkeypatch.setattr("qe_epw.work._IN_MEMORY", 1)
    model = bench.model("aluminium")
    options = {"degaussw": 0.4, "laniso": True, "nswi": 8, "muc": 0}
    expected = superconductivity(model, (5, 5, 5), **options).gap(1).renormalisation
    first = superconductivity(model, (5, 5, 5), folder=tmp_path, **options)
    superconductivity(model, (4, 4, 4), folder=tmp_path, **options)
    np.testing.assert_allclose(first.gap(1).renormalisation, expected, rtol=1e-6)
    for part in tmp_path.rglob("*.part"):
        part.unlink()
    with pytest.raises(QEError, match="removed or damaged"):
        first.gap(2)
    with pytest.raises(InputError, match="at most 2,000,000,000"):
        transport(model, (2000, 2000, 2000))


def test_the_first_format_of_a_part_still_opens(tmp_path):
    arrays, terms = read_part(HERE / "part-format-1.part")
    assert terms == 2
    assert {name: array.tolist() for name, array in arrays.items()} == {
        "rates": [[0, 1, 2], [3, 4, 5]],
        "none": [],
        "starts": [0, 2, 5],
    }
    write_part(tmp_path / "0.part", arrays, terms)
    (tmp_path / "0.part").write_bytes((tmp_path / "0.part").read_bytes().replace(b'"terms": 2', b'"terms": 3'))
    assert read_part(tmp_path / "0.part") == ({}, 0)


def test_a_part_of_a_later_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("qe_epw.parts.FORMAT_VERSION", 2)
        write_part(tmp_path / "0.part", {"rates": np.ones(3)}, 1)
    with pytest.raises(InputError, match="has format 2"):
        read_part(tmp_path / "0.part")
