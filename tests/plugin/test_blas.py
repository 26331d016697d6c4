import subprocess
import sys

import pytest

from support import ROOT

# QGIS's libraries are loaded for all to see, as in its own programs, and NumPy is imported before the plugin.
# GSL's code is then made unreadable: a product that still goes there ends the process.
PROBE = """
import ctypes, ctypes.util, os, sys
ctypes.CDLL(ctypes.util.find_library("gslcblas"), ctypes.RTLD_GLOBAL)
import numpy as np
sys.path.insert(0, sys.argv[1])
import blas
for _ in range(int(sys.argv[2])):
    blas.restore_numpy_blas()
for part in blas._mappings():
    if "libgslcblas" in part.path and "x" in part.permissions:
        ctypes.CDLL(None).mprotect(ctypes.c_void_p(part.start), ctypes.c_size_t(part.end - part.start), 0)
for kind in "fdFD":
    a, b = np.random.default_rng(0).normal(size=(2, 40, 40)).astype(kind)
    for one, other in ((a, b), (a, a.T), (a, b[:, :1]), (a[:1], b[:, :1])):
        for product in (np.matmul, np.dot):
            assert np.allclose(product(one, other), (one[:, :, None] * other).sum(axis=1), atol=1e-3)
    assert np.isclose(np.vdot(a, b), (a * b).sum(), atol=1e-2)
os._exit(0)
"""


def status(repairs):
    return subprocess.run([sys.executable, "-c", PROBE, str(ROOT), str(repairs)], capture_output=True).returncode


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="only Linux shares symbols between libraries")
def test_numpy_gets_its_own_blas_back_from_gsl():
    if status(0) == 0:
        pytest.skip("this NumPy is not open to the fault")
    assert (status(1), status(2)) == (0, 0)
