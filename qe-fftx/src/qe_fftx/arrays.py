"""Type names for arrays and grids."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

Shape: TypeAlias = tuple[int, int, int]
"""Points (n1, n2, n3) along the cell vectors. Values on a grid are indexed [..., i3, i2, i1]."""
