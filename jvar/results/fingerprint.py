"""Telling whether two models, data sets or states are the same. Stores hold these, so they must never change."""

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd

from jvar.data.dates import encode_index


def fingerprint(*parts: Any) -> str:
    """Twenty characters that stand for values of JSON's types, arrays and DataFrames."""
    return text_fingerprint(json.dumps(parts, sort_keys=True, default=_as_text))[:20]


def text_fingerprint(content: str | bytes) -> str:
    """All the characters, for one text."""
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


def frame_fingerprint(frame: pd.DataFrame) -> str:
    """That of a frame's names, dates and values."""
    return fingerprint(list(frame.columns), encode_index(frame.index.rename(None)), frame.to_numpy())


def _as_text(part: np.ndarray | pd.DataFrame) -> str:
    if isinstance(part, pd.DataFrame):
        return frame_fingerprint(part)
    # NaN has many patterns of bits, and checked data hold no infinity.
    return text_fingerprint(np.where(np.isnan(part), np.inf, part).tobytes())
