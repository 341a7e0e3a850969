"""Tables from R's packages, which we may not copy."""

import functools
import io
import subprocess

import pandas as pd


@functools.cache
def r_table(name):
    code = f"write.csv(as.data.frame({name}), row.names = FALSE)"
    text = subprocess.run(
        ["Rscript", "-e", code], check=True, capture_output=True, text=True
    ).stdout
    return pd.read_csv(io.StringIO(text))
