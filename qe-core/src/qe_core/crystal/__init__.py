"""Cells, atoms, symmetry and k-points.

The names in `__all__` are public, and docs/library.md lists them.
"""

from typing import TYPE_CHECKING

from qe_core.support.lazy import lazy_names

if TYPE_CHECKING:
    from qe_core.crystal.filplot import filplot_file
    from qe_core.crystal.layers import even_mesh, vacuum, widest_gaps
    from qe_core.crystal.space_symmetry import irreducible_points, symmetry_dataset
    from qe_core.crystal.viewer_files import cube_file, xsf_file

__all__ = [
    "cube_file",
    "even_mesh",
    "filplot_file",
    "irreducible_points",
    "symmetry_dataset",
    "vacuum",
    "widest_gaps",
    "xsf_file",
]
__getattr__, __dir__ = lazy_names(__name__, __file__)
