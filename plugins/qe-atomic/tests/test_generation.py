"""New pseudopotentials, against those that ld1.x made from the same inputs and against their own atoms."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qe_atomic import examine, generate, make_pseudopotential, virtual_crystal
from qe_core import InputError
from qe_core.plugins import units
from qe_core.pseudo import load_pseudopotential, write_upf2
from qe_pw import calculate, make_input

ROOT = Path(__file__).parents[3]
BY_LD1 = ROOT / "testsuite" / "pseudo"
SILICON = (BY_LD1 / "Si.lda-nc.in").read_text()


def levels_in_a_crystal(file, element, length, **variables):
    """At a general k-point of the fcc lattice, in eV from the lowest."""
    cell = length * (1 - np.eye(3)) / 2
    settings = {"ecutwfc": 20, "ecutrho": 120, "occupations": "smearing", "degauss": 0.05, "conv_thr": 1e-9}
    settings |= {"pseudo_dir": str(file.parent), **variables}
    run = make_input(cell, [element], [[0, 0, 0]], {element: file.name}, (2, 2, 2, 1, 1, 1), **settings)
    levels = calculate(run).eigenvalues[0, 0, :4] / units.EV
    return levels - levels[0]


@pytest.mark.parametrize("name", [path.stem for path in sorted(BY_LD1.glob("*.in")) if path.stem != "Fe.pbe-paw"])
def test_a_crystal_has_the_bands_that_it_has_with_the_file_of_ld1(name, tmp_path):
    generate((BY_LD1 / f"{name}.in").read_text()).write(tmp_path / "new.UPF")
    element = name.partition(".")[0]
    length = {"H": 2.4, "C": 3.1, "O": 3.2, "Fe": 3.5, "Bi": 4.9}.get(element, 4.0)
    spinors = {"noncolin": True, "lspinorb": True} if "rel" in name else {}
    ours, theirs = (
        levels_in_a_crystal(file, element, length, **spinors) for file in (tmp_path / "new.UPF", BY_LD1 / f"{name}.UPF")
    )
    assert ours == pytest.approx(theirs, abs=0.01)


def test_a_coarse_mesh_gives_what_ld1_gives_on_a_fine_one(tmp_path):
    """The figures are for ld1.x 7.5 with xmin = -7 and dx = 0.0125. On this input's mesh its own are 36 meV lower."""
    generate((BY_LD1 / "Fe.pbe-paw.in").read_text()).write(tmp_path / "new.UPF")
    assert levels_in_a_crystal(tmp_path / "new.UPF", "Fe", 3.5) == pytest.approx([0, 4.8180, 5.6408, 5.6408], abs=0.002)


@pytest.mark.parametrize("name", ["silicon-paw.in", "oxygen-paw.in", "copper-paw.in", "silicon-oncv.dat"])
def test_the_examples_are_transferable(name):
    dataset = generate((ROOT / "examples" / name).read_text())
    examination = examine(dataset)
    true, pseudo = examination.excitations.T
    assert not dataset.warnings
    assert true.max() > 0.1
    assert pseudo == pytest.approx(true, abs=5e-4)


@pytest.mark.parametrize(("element", "relativity"), [("H", "no"), ("O", "scalar"), ("Cu", "scalar"), ("Bi", "full")])
def test_a_default_file_has_the_levels_of_its_atom(element, relativity, tmp_path):
    make_pseudopotential(element, relativity=relativity).write(tmp_path / "new.UPF")
    examination = examine(tmp_path / "new.UPF")
    true, pseudo = np.array(list(examination.levels[0].values())).T
    assert pseudo == pytest.approx(true, abs=1e-4)
    assert not examination.ghosts
    assert load_pseudopotential("new.UPF", tmp_path).has_spin_orbit == (relativity == "full")


def test_a_core_hole_adds_to_the_valence_and_gipaw_waves_join_the_true_ones():
    pseudo = make_pseudopotential("C", core_hole="1s", gipaw=True).pseudo
    (core,) = pseudo.gipaw.core
    outside = pseudo.mesh.r > 1.05 * max(wave.radii[0] for wave in pseudo.gipaw.waves)
    assert pseudo.valence == 5
    assert pseudo.mesh.weights() @ core.values**2 == pytest.approx(1, abs=1e-5)
    for wave in pseudo.gipaw.waves:
        near = outside & (pseudo.mesh.r < 4)
        assert np.abs(wave.pseudo - wave.all_electron)[near].max() < 0.01 * np.abs(wave.all_electron[near]).max()


@pytest.mark.parametrize("method", [".true.", ".false."])
def test_the_radius_that_an_error_suggests_works(method):
    text = SILICON.replace("tm = .true.", f"tm = {method}")
    with pytest.raises(InputError, match="channel 3S") as caught:
        generate(text.replace("2.10 2.10", "0.50 0.50"))
    (radius,) = re.findall(r"rcut = (\S+)", caught.value.fix)
    assert generate(text.replace("2.10 2.10", f"{radius} {radius}")).pseudo.valence == 4


def test_a_file_with_a_ghost_is_written_with_a_warning(tmp_path):
    """Copper with its d potential as the local one is the textbook case (Gonze et al., Phys. Rev. B 44, 8503)."""
    dataset = generate(
        "&input atom = 'Cu', config = '[Ar] 3d10 4s1 4p0', iswitch = 3 /\n"
        "&inputp file_pseudopw = 'Cu.UPF', pseudotype = 2, lloc = 2, tm = .true. /\n"
        "3\n4S 1 0 1 0 2.1 2.1\n4P 2 1 0 0 2.3 2.3\n3D 3 2 10 0 2.0 2.0\n"
    )
    with pytest.warns(UserWarning) as caught:
        dataset.write(tmp_path / "Cu.UPF")
    assert "channel s has a ghost" in str(caught[0].message)
    assert "WARNING: the channel s has a ghost" in (tmp_path / "Cu.UPF").read_text()


def test_the_cutoff_estimate_follows_the_radius():
    hard, soft = (
        generate(re.sub(r"2\.\d0 2\.\d0", f"{radius} {radius}", SILICON)).pseudo.suggested_cutoffs[0]
        for radius in (1.4, 2.2)
    )
    assert hard > 1.3 * soft


def test_a_mixture_of_a_file_with_itself_is_that_file(tmp_path):
    original = BY_LD1 / "C.pbe-us.UPF"
    mixture = replace(virtual_crystal(original, original, 0.3), element="C")
    (tmp_path / "mixed.UPF").write_bytes(write_upf2(mixture, ""))
    mixed, plain = (levels_in_a_crystal(file, "C", 3.1) for file in (tmp_path / "mixed.UPF", original))
    assert mixed == pytest.approx(plain, abs=1e-4)


def test_paw_datasets_are_not_mixed():
    with pytest.raises(InputError, match="PAW dataset"):
        virtual_crystal(BY_LD1 / "O.pbe-paw.UPF", BY_LD1 / "C.pbe-us.UPF", 0.5)


def test_a_mixture_suggests_the_higher_of_each_cutoff():
    original = load_pseudopotential("C.pbe-us.UPF", BY_LD1)
    hard_orbitals = replace(original, suggested_cutoffs=(30.0, 120.0))
    hard_charges = replace(original, suggested_cutoffs=(20.0, 200.0))
    assert virtual_crystal(hard_orbitals, hard_charges, 0.5).suggested_cutoffs == (30.0, 200.0)
