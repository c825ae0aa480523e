"""Algebra of blocks: two-dimensional arrays with one vector in each row, real or complex; or stacks of them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qe_lax import tally

Array: TypeAlias = NDArray[Any]

_SMALL_TRIANGLE = 40
_FEW_ROWS = 4  # up to which a complex stack is faster row by row, since a product of matrices first copies them


def real_type(block: Array) -> np.dtype:
    return block.real.dtype


def is_single(block: Array) -> bool:
    return real_type(block).itemsize == 4


def with_precision(block: Array, *, single: bool) -> Array:
    """The block in single or double precision; itself if it is that already."""
    kinds = (np.complex128, np.complex64) if block.dtype.kind == "c" else (np.float64, np.float32)
    return block.astype(kinds[1 if single else 0], copy=False)


def as_reals(block: Array) -> Array:
    """A view with real and imaginary parts side by side."""
    return block.view(real_type(block))


def overlaps(bras: Array, kets: Array) -> Array:
    """The matrix ⟨bra_i|ket_j⟩ of the local parts, in double precision. Only the smaller block is copied."""
    tally.count(tally.PRODUCTS, bras.size * kets.shape[-2], is_complex=bras.dtype.kind == "c")
    if bras.dtype.kind != "c":
        product = bras @ kets.mT
    elif kets.ndim == 3 and kets.shape[1] <= _FEW_ROWS:
        product = np.vecdot(bras[..., None, :], kets[:, None])
    elif bras.shape[-2] <= kets.shape[-2]:
        product = bras.conj() @ kets.mT
    else:
        product = (bras @ kets.conj().mT).conj()
    return with_precision(product, single=False)


def squared_norms(block: Array) -> Array:
    return row_products(block, block)


def row_products(bras: Array, kets: Array) -> Array:
    """Re ⟨bra_i|ket_i⟩ of the local parts."""
    return np.asarray(np.vecdot(as_reals(bras), as_reals(kets)), float)


def combine(coefficients: Array, block: Array) -> Array:
    """Row j is Σ_i coefficients[i, j] block[i], in the block's precision."""
    tally.count(tally.PRODUCTS, block.size * coefficients.shape[-1], is_complex=block.dtype.kind == "c")
    if block.ndim == coefficients.ndim == 3 and block.dtype.kind == "c" and coefficients.shape[2] <= _FEW_ROWS:
        rows = np.ascontiguousarray(coefficients.mT, block.dtype)
        return np.asarray(rows[:, :, None] @ block[:, None])[:, :, 0]
    return coefficients.mT.astype(block.dtype) @ block


def scale_rows(block: Array, factors: Array) -> Array:
    """Each row times a real number."""
    return np.asarray(as_reals(block) * factors.astype(real_type(block))[..., None]).view(block.dtype)


def orthonormaliser(gram: Array, least: float) -> Array:
    """T with T† gram T = 1. Directions whose squared norm is below `least` are left out."""
    try:
        inverse = lower_inverse(np.linalg.cholesky(gram))
        if np.vdot(inverse, inverse).real * least < 1:  # bounds the inverse of the smallest eigenvalue
            return np.asarray(inverse.conj().T)
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(gram)
    keep = values > least
    return vectors[:, keep] / np.sqrt(values[keep])


def lower_inverse(lower: Array) -> Array:
    """By halves, since NumPy would treat a triangular matrix as a general one and do eight times the work."""
    if len(lower) <= _SMALL_TRIANGLE:
        return np.linalg.inv(lower)
    half = len(lower) // 2
    inverse = np.zeros_like(lower)
    first = lower_inverse(lower[:half, :half])
    inverse[:half, :half] = first
    second = lower_inverse(lower[half:, half:])
    inverse[half:, half:] = second
    inverse[half:, :half] = -second @ lower[half:, :half] @ first
    return inverse
