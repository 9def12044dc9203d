"""The time of a sweep, as the difference between a long fit and a short one that each keep one draw.

The difference leaves out what a fit does once: checking the data, starting the chain and labelling the draws.
`release.py` runs this with earlier releases too, so it uses only what all of them have.
"""

import gc
import time
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import jvar


@dataclass(frozen=True, eq=False)
class Timer:
    """Times `chains` of a model together. `settings` are further arguments of `fit`."""

    model: jvar.VAR
    data: pd.DataFrame
    settings: dict[str, object] = field(default_factory=dict)
    chains: int = 1

    def fit(self, burn: int = 0) -> jvar.Fit:
        """One draw after so many sweeps. The first call compiles."""
        return jvar.fit(
            self.model, self.data, draws=1, burn=burn, chains=self.chains, progress=False, **self.settings
        )

    def fit_seconds(self, burn: int = 0) -> np.ndarray:
        """The wall and processor time of that fit."""
        gc.disable()  # A collection in one fit and not in the other would count as sweeps.
        try:
            wall, processor = time.perf_counter(), time.process_time()
            self.fit(burn)
            return np.array([time.perf_counter() - wall, time.process_time() - processor])
        finally:
            gc.enable()

    def sweep_seconds(self, sweeps: int) -> np.ndarray:
        """The wall and processor time of one sweep, as the mean of so many."""
        return (self.fit_seconds(sweeps) - self.fit_seconds()) / sweeps

    def sweeps_in(self, seconds: float) -> int:
        """About how many sweeps take that long. The sampler must be compiled already."""
        short, sweeps = self.fit_seconds()[0], 8
        while (taken := self.fit_seconds(sweeps)[0] - short) < seconds / 5:
            sweeps *= 4
        return max(round(sweeps * seconds / taken), 2)

    def median_ms(self, seconds: float = 3.0, repeats: int = 3) -> np.ndarray:
        """The median wall and processor milliseconds of a sweep, over runs of about so many seconds."""
        sweeps = self.sweeps_in(seconds)
        return 1e3 * np.median([self.sweep_seconds(sweeps) for _ in range(repeats)], axis=0)
