"""Keeps NumPy on its own BLAS inside QGIS on Linux.

QGIS links GSL, whose plain `cblas_*` functions the dynamic linker gives to NumPy in place of OpenBLAS's. Every matrix
product then takes about twenty times as long. Newer QGIS imports NumPy before any plugin, so the choice cannot be
prevented, only undone: NumPy's table of imported functions is pointed at the library that it was built against.
"""

from __future__ import annotations

import ctypes
import mmap
import os
import sys
from typing import NamedTuple

import numpy as np

_FUNCTIONS = [
    f"cblas_{kind}{name}" for kind in "sdcz" for name in ("gemm", "gemv", "syrk", "axpy", "dot", "dotu_sub", "dotc_sub")
]


class _Mapping(NamedTuple):
    start: int
    end: int
    permissions: str
    path: str


def restore_numpy_blas() -> None:
    """Rebind the BLAS functions that NumPy got from GSL. A BLAS that the user preloads stays in use."""
    mappings = _mappings()
    gsl = [each for each in mappings if os.path.basename(each.path).startswith("libgslcblas")]
    cores = {each.path for each in mappings if os.path.basename(each.path).startswith("_multiarray_umath")}
    for core in cores if gsl else ():
        # A lookup in the process finds GSL's function. One in NumPy's module searches only its dependencies.
        process, own = ctypes.CDLL(None), ctypes.CDLL(core, os.RTLD_NOW | os.RTLD_NOLOAD)
        pairs = ((_address(process, name), _address(own, name)) for name in _FUNCTIONS)
        better = {bound: meant for bound, meant in pairs if meant and any(m.start <= bound < m.end for m in gsl)}
        for mapping in mappings:
            if mapping.path == core and mapping.permissions in ("r--p", "rw-p"):
                _repoint(mapping, better)


def _mappings() -> list[_Mapping]:
    """The files mapped into this process's memory; empty where the system does not list them."""
    if not sys.platform.startswith("linux") or not os.access("/proc/self/maps", os.R_OK):
        return []
    with open("/proc/self/maps", errors="surrogateescape") as file:
        rows = [row for line in file if len(row := line.rstrip("\n").split(maxsplit=5)) == 6]
    # A file that was upgraded since it was loaded is listed with "(deleted)", and cannot be opened by that name.
    return [
        _Mapping(int(span.split("-")[0], 16), int(span.split("-")[1], 16), permissions, path)
        for span, permissions, *_, path in rows
        if not path.endswith("(deleted)")
    ]


def _address(library: ctypes.CDLL, name: str) -> int:
    return ctypes.cast(getattr(library, name, 0), ctypes.c_void_p).value or 0


def _repoint(mapping: _Mapping, better: dict[int, int]) -> None:
    size = mapping.end - mapping.start
    words = np.frombuffer(memoryview((ctypes.c_char * size).from_address(mapping.start)), np.uintp)
    places = np.flatnonzero(np.isin(words, np.array(list(better), np.uintp)))
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    # The linker leaves the table read-only. If the system refuses to unlock it, NumPy stays slow but correct.
    if places.size and protect(mapping.start, size, mmap.PROT_READ | mmap.PROT_WRITE) == 0:
        words[places] = np.array([better[int(word)] for word in words[places]], np.uintp)
        if "w" not in mapping.permissions:
            protect(mapping.start, size, mmap.PROT_READ)
