"""A women's file of real width and a long CSV file, beside pandas."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import alone, show, timed

import prevatlas as pa


def ours(folder):
    return timed(lambda: len(pa.read_dhs(folder)))[0]


def peer(folder):
    return timed(lambda: len(pd.read_stata(Path(folder, "MWIR7AFL.DTA"), convert_categoricals=False)))[0]


def read_with(reader, file):
    return timed(lambda: len(reader(file)))[0]


if __name__ == "__main__":
    print("Reading a Stata file of 25,000 × 4,000")
    table = pa.simulate_survey("malawi_2015", women=27_000).files["IR"].table.head(25_000).reset_index(drop=True)
    filler = np.random.default_rng(0).integers(0, 102, (25_000, 4000 - table.shape[1]), dtype=np.int8)
    table = table.join(pd.DataFrame(filler.clip(0, 100)).add_prefix("s"))
    with tempfile.TemporaryDirectory() as folder:
        table.to_stata(Path(folder, "MWIR7AFL.DTA"), write_index=False)
        seconds, memory = alone(ours, folder)
        show("read_dhs, with imports", seconds, "s", under=10)
        show("peak memory", memory, "GB", under=1)
        seconds, memory = alone(peer, folder)
        show("pandas.read_stata, no joins or recodes", seconds, "s")
        show("peak memory", memory, "GB")

    print("Reading a CSV file of 300,000 × 20")
    rng, n = np.random.default_rng(0), 300_000
    columns = {"id": [f"P{k:07d}" for k in range(n)], "district": rng.choice(["Zambézia", "Cabo Delgado", "Tete"], n)}
    columns |= {f"answer{k}": rng.choice(["yes", "no", "NA", ""], n) for k in range(4)}
    columns |= {f"code{k}": rng.integers(0, 10**k, n) for k in range(1, 8)}
    columns |= {f"measure{k}": rng.normal(50, 20, n).round(k) for k in range(1, 8)}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(columns).to_csv(file := Path(folder, "people.csv"), index=False)
        for name, reader in {"read_table": pa.read_table, "pandas.read_csv, no checks": pd.read_csv}.items():
            seconds, memory = alone(read_with, reader, file)
            show(name, seconds, "s", under=3 if reader is pa.read_table else None)
            show("peak memory", memory, "GB")
