"""Small wires and slabs, each computed once, and commands run on them."""

import contextlib
import io
import subprocess
import tempfile
from pathlib import Path

import pytest

import qe_pw.cli
import qe_pwcond.cli
from qe_core.states import GroundState

PSEUDO = Path(__file__).parents[3] / "testsuite" / "pseudo"


def system(width, length, atoms, settings, mesh, cards=""):
    """A tetragonal cell. Each atom is the name of its pseudopotential and its position in bohr."""
    files = dict.fromkeys(name for name, *_ in atoms)
    return (
        f"&system\nibrav = 6, celldm(1) = {width}, celldm(3) = {length / width}, nat = {len(atoms)}\n"
        f"ntyp = {len(files)}, occupations = 'smearing', degauss = 0.08\n{settings}\n/\n"
        "&electrons\nconv_thr = 1d-10, mixing_beta = 0.4\n/\nATOMIC_SPECIES\n"
        + "".join(f"{name.split('.')[0]} 1 {name}.UPF\n" for name in files)
        + "ATOMIC_POSITIONS bohr\n"
        + "".join(f"{name.split('.')[0]} {x} {y} {z}\n" for name, x, y, z in atoms)
        + f"K_POINTS automatic\n{mesh} 0 0 0\n{cards}\n"
    )


def aluminium(count, kpoints, settings="", guests=(), shift=0.0):
    atoms = [("Al.pbe-nc", 0, 0, 4.5 * number + shift) for number in range(count)]
    return system(9, 4.5 * count, [*atoms, *guests], f"ecutwfc = 16, ecutrho = 96, {settings}", f"1 1 {kpoints}")


def layers(names):
    atoms = [(name, n % 2 * 2.7, n % 2 * 2.7, 3.8 * n) for n, name in enumerate(names) if name]
    return system(5.4, 3.8 * len(names), atoms, "ecutwfc = 16", f"4 4 {max(1, 8 // len(names))}")


def one_atom(name, period, settings, cards="", count=1):
    atoms = [(name, 0.3, 0.1, 0.6 + period * number) for number in range(count)]
    return system(7.5, period * count, atoms, settings, f"1 1 {6 // count}", cards)


def iron(count, spin, projection):
    """A simple tetragonal crystal with U."""
    atoms = [("Fe.pbe-us", 0.3, 0.1, 0.6 + 4.3 * number) for number in range(count)]
    return system(4.6, 4.3 * count, atoms, f"{IRON}, {spin}", f"3 3 {4 // count}", f"HUBBARD {projection}\nU Fe-3d 3")


AL = "Al.pbe-nc"
HYDROGEN = "ecutwfc = 20, ecutrho = 120"
IRON = "ecutwfc = 36, ecutrho = 220, starting_magnetization = 0.5"
SYSTEMS = {
    "wire": aluminium(1, 12),
    "two": aluminium(2, 6, "nosym = T"),
    "cube": aluminium(2, 6),
    "three": aluminium(3, 4, shift=-1e-4),
    "narrow": system(8, 4.5, [(AL, 0, 0, 0)], "ecutwfc = 10", "1 1 2"),
    "charged": aluminium(1, 12, "tot_charge = 0.5"),
    "adatom": aluminium(6, 2, guests=[("H.pbe-us", 2.8, 0.6, 13.0)]),
    "bulk": layers([AL, AL]),
    "vacancy": layers([AL, AL, AL, AL, None, AL, AL, AL]),
    "chain": system(9, 3.2, [("H.pbe-us", 0, 0, 0)], HYDROGEN, "1 1 24"),
    "triple": system(9, 9.6, [("H.pbe-us", 0, 0, 3.2 * n) for n in range(3)], HYDROGEN, "1 1 8"),
    "gap": system(9, 39, [("H.pbe-us", 0, 0, round(3.2 * n + 0.6 * (n > 5), 3)) for n in range(12)], HYDROGEN, "1 1 2"),
    "paw": one_atom("Fe.pbe-paw", 4.3, f"{IRON}, nspin = 2"),
    "hubbard": iron(1, "nspin = 2", "ortho-atomic"),
    "hubbard2": iron(2, "nspin = 2", "ortho-atomic"),
    "tilted": iron(1, "noncolin = T, angle1 = 50, angle2 = 20", "atomic"),
    "fine wire": aluminium(1, 6).replace("ecutwfc = 16", "ecutwfc = 24"),
    "bismuth": one_atom("Bi.rel-lda-us", 5.6, "ecutwfc = 22, ecutrho = 120, noncolin = T, lspinorb = T"),
    "bond": one_atom("H.pbe-us", 3.2, HYDROGEN, "HUBBARD ortho-atomic\nV H-1s H-1s 1 1 2\nV H-1s H-1s 1 2 1", count=2),
    "meta": system(5.4, 4.5, [(AL, 0, 0, 0)], "ecutwfc = 12, input_dft = 'tpss'", "2 2 2"),
    "unconverged": aluminium(1, 2).replace("mixing_beta = 0.4", "electron_maxstep = 2"),
    "oblique": aluminium(1, 2).replace("ibrav = 6", "ibrav = 2"),
}


class Bench:
    """Runs our programs, or with `real` those of Quantum ESPRESSO. `folder` is where the latest input was run."""

    def __init__(self, root, real=False):
        self.root = Path(root)
        self.folder = self.root
        self._real = real
        self._grounds = {}

    def __getitem__(self, name):
        """The ground state of a system."""
        if name not in self._grounds:
            control = f"&control\nprefix = '{name}', outdir = '.', pseudo_dir = '{PSEUDO}'\n/\n"
            self._run("pw", control + SYSTEMS[name], self.root, status=2 if name == "unconverged" else 0)
            self._grounds[name] = GroundState.load(self.root / f"{name}.save")
        return self._grounds[name]

    def pwcond(self, variables, rows, *arguments, status=0, again=False):
        """Run an input, `again` in the folder of the last. The systems that it names are computed first."""
        for name in SYSTEMS:
            if f"'{name}'" in variables:
                self[name]
        self.folder = self.folder if again else Path(tempfile.mkdtemp(dir=self.root))
        text = f"&inputcond\noutdir = '{self.root}'\n{variables}\n/\n{rows}\n"
        return self._run("pwcond", text, self.folder, *arguments, status=status)

    def _run(self, program, text, folder, *arguments, status=0):
        (folder / f"{program}.in").write_text(text)
        if self._real:
            command = [f"{program}.x", "-in", f"{program}.in"]
            return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
        main = qe_pw.cli.main if program == "pw" else qe_pwcond.cli.pwcond
        output = io.StringIO()
        with contextlib.chdir(folder), contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            found = main(["-in", f"{program}.in", *arguments])
        assert found == status, output.getvalue()
        return output.getvalue()


@pytest.fixture(scope="session")
def wires(tmp_path_factory):
    return Bench(tmp_path_factory.mktemp("pwcond"))
