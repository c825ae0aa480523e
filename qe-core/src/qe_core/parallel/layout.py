"""The process grid of one calculation."""

from dataclasses import dataclass

from qe_fftx.group import SERIAL, Group


@dataclass(frozen=True)
class Layout:
    """Each group joins the processes that differ only in their share of one kind of work."""

    world: Group = SERIAL  # all of them
    kpoints: Group = SERIAL
    waves: Group = SERIAL  # plane waves and planes of the grids


ONE_PROCESS = Layout()
