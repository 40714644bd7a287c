"""A women's file of real width, beside pandas."""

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
