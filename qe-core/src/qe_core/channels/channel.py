"""What a channel must offer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from qe_core.basis.blocks import Block, Filled
from qe_core.quantities import Gradient
from qe_fftx.arrays import Array


@dataclass
class Action:
    """H and S on some kets, as the channels build them up. S is the kets themselves until one changes it."""

    kets: Array
    h: Array | None
    s: Array

    def add(self, term: Array) -> None:
        """Add to H; the array is taken over."""
        if self.h is None:
            self.h = term
        else:
            self.h += term


Operator: TypeAlias = Callable[[Action], None]


class Channel(Protocol):
    """A quantity q that is quadratic in the orbitals.

    `accumulate` and `operators` are adjoint: for any potential v, v · q = Σ weight ⟨ψ|operator|ψ⟩.
    Results are summed over all processes.
    """

    @property
    def name(self) -> str:
        """That of its part in densities and potentials."""

    def accumulate(self, states: Sequence[Filled]) -> Array: ...

    def operators(self, potential: Array) -> Callable[[Block], Operator]: ...

    def gradient(self, states: Sequence[Filled], potential: Array, strain: bool) -> Gradient:
        """The derivatives of v · q - Σ weight ε ⟨ψ|S|ψ⟩ at fixed coefficients of the orbitals."""
