"""Free text (titles, paths, notes) in an output that other programs search for keywords."""

import re
from collections.abc import Iterable

# Wherever one of these stands, ASE, AiiDA, phonopy or pymatgen take the line for a result.
_KEYWORDS = re.compile(
    "|".join(
        [
            "PWSCF|JOB DONE|ATOMIC_POSITIONS|CELL_PARAMETERS|Debye|Warning:|DEPRECATED:|Error in routine",
            "Self-consistent Calculation|End of (self|band)|Magnetic moment|Forces acting|Total force",
            r"total\s+(energy|stress|magnetization|cpu)|the Fermi energy is|highest occupied",
            "Comput(ed dipole|ing stress)|Cartesian axes|crystal axes|Non-local correlation",
            "point group|iteration #",
            r"number of (k points|atom|bfgs|Kohn|electrons)|positions \(alat|celldm\(\d\)=|nstep(?=.*=)",
            "convergence (has|NOT)|estimated scf|Maximum CPU time|charge is wrong|too many bands|bfgs conv",
            "kinetic-energy cutoff|bravais-lattice|lattice parameter|unit-cell volume|Estimated (max|total)",
        ]
    )
)


def inert(text: str) -> str:
    """One line that no parser reacts to: keywords change case, and `!`, the energy's mark, is escaped."""
    line = " ".join(text.split()).replace("!", r"\x21")
    printable = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)
    return _KEYWORDS.sub(lambda keyword: keyword[0].swapcase(), printable)


def columns(values: Iterable[float], width: int, digits: int) -> str:
    """Fixed columns that stay apart when a number outgrows them."""
    return "".join(f" {round(float(value), digits) + 0.0:{width - 1}.{digits}f}" for value in values)
