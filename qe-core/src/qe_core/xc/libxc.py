"""Functionals of libxc (Lehtola et al., SoftwareX 7, 1, 2018), loaded when an input names one."""

import ctypes
import ctypes.util
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from qe_core.support.errors import InputError
from qe_core.xc.parts import Exact
from qe_fftx.arrays import Array

LIBRARY_VARIABLE = "QE_LIBXC"
_HOW_TO_GET = (
    "install libxc 5 or later (apt install libxc-dev, dnf install libxc, brew install libxc, or "
    f"conda install -c conda-forge libxc-c), or set {LIBRARY_VARIABLE} to the path of the shared library"
)
_HAS_ENERGY = 1
_THREE_DIMENSIONS = 1 << 7
_KINETIC_KIND = 3
_UNBUILT = {1 << 9: "Yukawa screening", 1 << 10: "a VV10 kernel", 1 << 12: "Yukawa screening", 1 << 15: "a Laplacian"}


@dataclass(frozen=True)
class Libxc:
    """One functional of the library libxc."""

    name: str  # such as MGGA_X_SCAN

    @classmethod
    def numbered(cls, number: int) -> "Libxc":
        if (name := _library().xc_functional_get_name(number)) is None:
            raise InputError(f"this libxc has no functional number {number}", fix="check it, or use a later libxc")
        return cls(name.decode().upper())

    @cached_property
    def family(self) -> str:
        return self.name.removeprefix("HYB_").partition("_")[0].lower()

    @property
    def number(self) -> int:
        if (number := int(_library().xc_functional_get_number(self.name.encode()))) <= 0:
            raise InputError(f"libxc has no functional {self.name[:80]}", fix="check the name, or use a later libxc")
        return number

    def checked_exact(self) -> Exact | None:
        """Its exact exchange. Raises InputError if it is unknown, or of a kind that is not built."""
        library = _library()
        with self._handle(1) as handle:
            info = ctypes.c_void_p(library.xc_func_get_info(handle))
            flags = library.xc_func_info_get_flags(info)
            kind = library.xc_func_info_get_kind(info)
            faults = [f"needs {what}" for flag, what in _UNBUILT.items() if flags & flag]
            faults += ["has no energy"] * (not flags & _HAS_ENERGY)
            faults += ["is not for three dimensions"] * (not flags & _THREE_DIMENSIONS)
            faults += ["is a kinetic energy"] * (kind == _KINETIC_KIND)
            if faults:
                raise InputError(f"{self.name} of libxc {faults[0]}, which is not supported", fix="choose another")
            if not self.name.startswith("HYB_"):
                return None
            screening, full, short = (ctypes.c_double() for _ in range(3))
            library.xc_hyb_cam_coef(handle, *map(ctypes.byref, (screening, full, short)))
        return Exact(full.value, short.value, screening.value)

    def evaluate(self, densities: Array, sigmas: Array, taus: Array) -> tuple[Array, list[Array]]:
        """From arrays (variables, points): the energy per volume, and the derivatives by those that it takes."""
        spins, points = densities.shape
        inputs = {"lda": [densities], "gga": [densities, sigmas], "mgga": [densities, sigmas, 0 * densities, taus]}
        given = [np.ascontiguousarray(array.T) for array in inputs[self.family]]
        energy = np.zeros(points)
        slopes = [np.zeros_like(array) for array in given]
        with self._handle(spins) as handle:
            pointers = [ctypes.c_void_p(array.ctypes.data) for array in (*given, energy, *slopes)]
            getattr(_library(), f"xc_{self.family}_exc_vxc")(handle, ctypes.c_size_t(points), *pointers)
        return energy * densities.sum(axis=0), [slope.T for slope in slopes[:2] + slopes[3:]]

    @contextmanager
    def _handle(self, spins: int) -> Iterator[ctypes.c_void_p]:
        library = _library()
        number = self.number
        handle = ctypes.c_void_p(library.xc_func_alloc())
        library.xc_func_init(handle, number, spins)
        try:
            yield handle
        finally:
            library.xc_func_end(handle)
            library.xc_func_free(handle)


@cache
def _library() -> ctypes.CDLL:
    if not (path := os.environ.get(LIBRARY_VARIABLE) or ctypes.util.find_library("xc")):
        raise InputError("this functional comes from libxc, which is not installed", fix=_HOW_TO_GET)
    try:
        library = ctypes.CDLL(path)
        version = [ctypes.c_int() for _ in range(3)]
        library.xc_version(*map(ctypes.byref, version))
    except (OSError, AttributeError) as error:
        raise InputError(f"libxc cannot be loaded from {path}: {error}", fix=_HOW_TO_GET) from None
    if version[0].value < 5:
        raise InputError(f"{path} is libxc {version[0].value}, which is too old", fix=_HOW_TO_GET)
    library.xc_func_alloc.restype = ctypes.c_void_p
    library.xc_func_get_info.restype = ctypes.c_void_p
    library.xc_functional_get_name.restype = ctypes.c_char_p
    return library
