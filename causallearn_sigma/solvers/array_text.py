"""Large arrays as text, for the saved format."""

from __future__ import annotations

import base64
import zlib

import numpy as np


def as_text(values: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(values.tobytes(), 3)).decode()


def from_text(text: str, dtype: str) -> np.ndarray:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype)
