"""The Euclidean distance transform of cloud masks. Several methods need the same date's, so the latest are cached."""

from __future__ import annotations

import threading
from collections import OrderedDict

import numpy as np
from scipy import ndimage

# Enough for a small series, where the transforms would take a twentieth of auto's time.
_KEPT_BYTES = 12 * 2**20
_kept: OrderedDict[tuple[tuple[int, ...], bytes], np.ndarray] = OrderedDict()
_lock = threading.Lock()


def nearest_clear(known: np.ndarray) -> np.ndarray:
    """For a mask (row, column) with some true pixel: each pixel's nearest true one, as read-only rows and columns."""
    key = known.shape, np.packbits(known).tobytes()
    if (found := _kept.get(key)) is not None:
        return found
    found = ndimage.distance_transform_edt(~known, None, False, True)
    found = found.astype(np.int16 if max(known.shape) < 2**15 else np.int32)
    found.flags.writeable = False
    with _lock:
        if _kept and next(iter(_kept))[0] != known.shape:
            _kept.clear()
        _kept[key] = found
        if len(_kept) * (found.nbytes + 500) > _KEPT_BYTES:
            _kept.popitem(last=False)
    return found


def distance_to_clear(known: np.ndarray) -> np.ndarray:
    """Pixels from each cell to the nearest known one of its image (the last two axes); infinite in an empty image."""
    images = known.reshape(-1, *known.shape[-2:])
    distances = np.zeros(images.shape, np.float32)
    places = np.indices(images.shape[1:], np.float32)
    for image, distance in zip(images, distances):
        if not image.any():
            distance[:] = np.inf
        elif not image.all():
            # SciPy takes as long again to turn the nearest pixels into distances.
            offsets = nearest_clear(image) - places
            np.sqrt(offsets[0] ** 2 + offsets[1] ** 2, out=distance)
    return distances.reshape(known.shape)
