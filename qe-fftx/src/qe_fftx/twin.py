"""The fused transform in NumPy: the specification of the compiled kernel, and its stand-in."""

from typing import Self

import numpy as np

from qe_fftx.arrays import Array, Shape
from qe_fftx.fields import FieldTransform
from qe_fftx.sphere import Sphere

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class Twin:
    """Products on the grid for rows of stored coefficients, (rows, vectors), in either precision.

    A grid with one component acts on every row alike. With four, consecutive rows are the two halves of
    a spinor, and the components go with the unit matrix and the three Pauli matrices.
    """

    def __init__(self, sphere: Sphere, shape: Shape, kernel: str | None) -> None:
        self._transform = FieldTransform(sphere, shape, kernel=kernel)

    def batch(self, dtype: np.dtype) -> int:
        """The number of rows that are best handled together."""
        return 2

    def least(self, dtype: np.dtype) -> int:
        """The number of rows below which a transform hardly gets faster."""
        return 1

    def multiply(self, rows: Array, factor: Array, result: Array, planes: slice = slice(None)) -> None:
        """Coefficients of factor(r) ψ(r), for a real factor (components, planes, n2, n1), zero outside `planes`."""
        width = 1 if len(factor) == 1 else 2
        matrix = factor[:, planes] if width == 1 else np.tensordot(PAULI, factor[:, planes], (0, 0))
        for start in range(0, len(rows), width):
            values = self._transform.to_grid(rows[start : start + width])
            product = np.zeros_like(values)
            product[:, planes] = matrix * values[:, planes] if width == 1 else (matrix * values[:, planes]).sum(axis=1)
            result[start : start + width] = self._transform.to_sphere(product)

    def add_squares(self, rows: Array, weights: Array, total: Array, planes: slice = slice(None)) -> None:
        """Add Σ weight |ψ(r)|² to these planes of `total`. The two rows of a spinor carry the same weight."""
        width = 1 if len(total) == 1 else 2
        for start in range(0, len(rows), width):
            values = self._transform.to_grid(rows[start : start + width])[:, planes]
            if width == 1:
                total[:, planes] += weights[start] * np.abs(values) ** 2
            else:
                total[:, planes] += weights[start] * np.tensordot(PAULI, values.conj()[:, None] * values).real

    def carry(self, other: Self, rows: Array, factors: Array, owners: Array, result: Array) -> None:
        """Coefficients of factors[owner](r) ψ(r) on the other sphere. The factors are real only between halves."""
        for index, (row, owner) in enumerate(zip(rows, owners, strict=True)):
            result[index] = other._transform.to_sphere(factors[owner] * self._transform.to_grid(row))

    def add_products(self, other: Self, bras: Array, kets: Array, owners: Array, totals: Array) -> None:
        """Add bra*(r) ket(r) to totals[owner], row by row. The kets are on the other sphere."""
        for bra, ket, owner in zip(bras, kets, owners, strict=True):
            totals[owner] += self._transform.to_grid(bra).conj() * other._transform.to_grid(ket)
