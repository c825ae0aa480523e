"""A run's use of its save directory. Every process calls these functions, in the same order."""

from qe_pw.saving.starting import read_start
from qe_pw.saving.structure import with_saved_structure
from qe_pw.saving.writing import check_writable, write

__all__ = ["check_writable", "read_start", "with_saved_structure", "write"]
