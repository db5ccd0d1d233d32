"""Compare read_panel with pandas on clean CSV files: CPU time and peak memory, as ratios, in Markdown.

    python benchmarks/reading.py [MEGABYTES] [--repeats 3]

pandas is told the layout, and ends with the same frame: it parses the dates, and pivots the long file.
The last two columns compare with a bare `read_csv`, which does neither. Each read has a process of its own,
and memory is its peak resident size over that after the imports. Linux only.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

READERS = ("ssfactor", "pandas", "bare")
# The number of series, the format of a value, and about how many bytes it takes.
FILES = {
    "wide, 4 decimals": (1000, "%.4f", 7.4),
    "wide, 17 digits": (1000, None, 19.6),
    "wide, 10 series": (10, "%.4f", 9.4),
    "long, 4 decimals": (1000, "%.4f", 32.3),
    "long, 17 digits": (1000, None, 44.5),
}


def write(path: Path, kind: str, megabytes: float) -> None:
    series, float_format, size = FILES[kind]
    dates = pd.date_range("2000-01-01", periods=int(1e6 * megabytes / size / series), freq="min", name="ds")
    values = np.random.default_rng(0).standard_normal((len(dates), series))
    frame = pd.DataFrame(values, dates.astype(str), [f"s{j}" for j in range(series)])
    if kind.startswith("long"):
        frame = frame.unstack().rename_axis(["unique_id", "ds"]).rename("y")
    frame.to_csv(path, float_format=float_format)


def resident(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(reader: str, path: str, long: bool) -> tuple[float, int]:
    from ssfactor import read_panel

    before, start = resident("VmRSS"), time.process_time()
    if reader == "ssfactor":
        read_panel(path)
    elif reader == "bare":
        pd.read_csv(path)
    elif long:
        pd.read_csv(path, parse_dates=["ds"]).pivot(index="ds", columns="unique_id", values="y")
    else:
        pd.read_csv(path, index_col=0, parse_dates=True)
    return time.process_time() - start, resident("VmHWM") - before


def rows(megabytes: float, repeats: int) -> Iterator[str]:
    yield "| File | MB | pandas, s | pandas, MB | Time | Memory | Time, to bare | Memory, to bare |"
    yield "|---" * 8 + "|"
    with tempfile.TemporaryDirectory() as folder:
        for kind in FILES:
            path = Path(folder) / f"{kind[:4]}.csv"
            write(path, kind, megabytes)
            runs = [
                [
                    json.loads(subprocess.check_output([sys.executable, __file__, "--one", reader, path]))
                    for reader in READERS
                ]
                for _ in range(repeats)
            ]
            ours, peer, bare = np.min(runs, axis=0)
            ratios = " | ".join(f"{ratio:.2f}" for ratio in (*ours / peer, *ours / bare))
            size = path.stat().st_size
            yield f"| {kind} | {size / 1e6:.0f} | {peer[0]:.2f} | {peer[1] / 1e6:.0f} | {ratios} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("megabytes", nargs="?", type=float, default=100, help="the size of each file")
    parser.add_argument("--repeats", type=int, default=3, help="the best of these counts")
    parser.add_argument("--one", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        reader, path = options.one
        print(json.dumps(measure(reader, path, Path(path).stem == "long")))
    else:
        for row in rows(options.megabytes, options.repeats):
            print(row, flush=True)


if __name__ == "__main__":
    main()
