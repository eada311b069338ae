"""Time the reading of a CSV file beside `pandas.read_csv`.

python tests/benchmarks/files.py
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from srgkit.files import read_file

ROWS = 300_000
TARGET = 3
#: How each file is written, and what pandas must be told to get the same numbers and times.
FORMS = {
    "17 digits": ({}, {}),
    "4 decimals": ({"float_format": "%.4f"}, {}),
    "Windows line ends": ({"float_format": "%.4f", "lineterminator": "\r\n"}, {}),
    "decimal commas": ({"sep": ";", "decimal": ","}, {"sep": ";", "decimal": ","}),
    "spaces": ({"sep": " "}, {"sep": r"\s+"}),
    "quoted": ({"quoting": 1}, {}),
    "ISO timestamps": ({"date_format": "%Y-%m-%d %H:%M:%S"}, {"parse_dates": ["t"]}),
    "day-first timestamps": (
        {"date_format": "%d/%m/%Y %H:%M:%S"},
        {"parse_dates": ["t"], "dayfirst": True},
    ),
}


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def csv_cost(form="17 digits", turns=5):
    """Return the time of `read_file` over that of `read_csv`, as the median over the turns."""
    writing, parsing = FORMS[form]
    u, y = np.random.default_rng(0).standard_normal((2, ROWS))
    dated = "date_format" in writing
    t = pd.date_range("2024-01-02", periods=ROWS, freq="s") if dated else np.arange(ROWS) / 100
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        pd.DataFrame({"t": t, "u": u, "y": y}).to_csv(path, index=False, **writing)
        ours = partial(read_file, path, "u", "y", "t")
        theirs = partial(pd.read_csv, path, **parsing)
        ours(), theirs()  # imports are no part of either method
        return float(np.median([seconds(ours) / seconds(theirs) for _ in range(turns)]))


if __name__ == "__main__":
    for form in FORMS:
        print(f"{ROWS:,} rows, {form}: costs {csv_cost(form):.2g}, at most {TARGET}")
