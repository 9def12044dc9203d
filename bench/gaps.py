"""What gaps cost: a sweep on all 245 series of FRED-QD through 2025, against the same panel with its gaps filled.

uv run python bench/gaps.py [SERIES]
"""

import sys
import warnings

from cases import Case, ragged_data, require_shared, versions
from timing import Timer


def main() -> None:
    """Time one chain on each panel. Filling the gaps keeps the shape, so the ratio is their cost alone."""
    require_shared()
    warnings.simplefilter("ignore")
    model, data = Case().model(), ragged_data(int(sys.argv[1]) if sys.argv[1:] else None)
    print(f"{versions()}\n{data.shape[1]} series, {len(data)} rows, {data.isna().sum().sum()} missing cells")
    times = {}
    for name, panel in {"filled": data.fillna(data.mean()), "gaps": data}.items():
        timer = Timer(model, panel)
        timer.fit()
        times[name] = timer.median_ms(seconds=2)[0]
        print(f"{name}: {times[name]:.1f} ms per sweep")
    print(f"gaps cost {times['gaps'] / times['filled']:.2f} times as much")


if __name__ == "__main__":
    main()
