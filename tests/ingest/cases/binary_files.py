"""Writes the files whose writers are not installed everywhere.

uv run --no-project --python 3.13 --with anndata,mat-io,odfpy,xlwt tests/ingest/cases/binary_files.py
"""

from pathlib import Path

import anndata
import matio
import numpy as np
import pandas as pd
import xlwt
from scipy.sparse import csc_array

HERE = Path(__file__).parent
base = pd.read_csv(HERE / "base.clean.csv")
levels, times, nodes = base.to_numpy()[:, 1:], base[["time"]].to_numpy(float), list(base)[1:]


def cell(*parts: object) -> np.ndarray:
    cells = np.empty((1, len(parts)), object)
    for index, part in enumerate(parts):
        cells[0, index] = part
    return cells


def structs(**fields: np.ndarray) -> np.ndarray:
    array = np.empty(next(iter(fields.values())).shape, [(name, object) for name in fields])
    for name, cells in fields.items():
        array[name] = cells
    return array


base.to_excel(HERE / "base.ods", index=False, engine="odf")
book = xlwt.Workbook()
sheet = book.add_sheet("levels")
for (row, column), value in np.ndenumerate(np.array([list(base), *base.to_numpy().tolist()], object)):
    sheet.write(row, column, value)
book.save(HERE / "base.xls")
anndata.settings.allow_write_nullable_strings = True
anndata.AnnData(levels, base[["time"]].rename(index=str), pd.DataFrame(index=nodes)).write_h5ad(
    HERE / "base.h5ad", compression="gzip"
)
matio.save_to_mat(str(HERE / "base_v7.3.mat"), {"X": levels, "t": times, "names": cell(*nodes)}, "v7.3")

small = np.arange(6.0).reshape(2, 3)
workspaces = {
    "arrays": {
        "cube": np.arange(24.0).reshape(2, 3, 4),
        "counts": small.astype("i2"),
        "flags": small > 2,
        "waves": small * (1 + 2j),
        "sparse": csc_array(small),
        "nothing": np.empty((0, 0)),
        "padded": np.array(["é   ", "lacI"]),
        "sheet": cell("a", "b", "", np.array([[1.5]])).reshape(2, 2),
        "nested": structs(z=cell(cell(small, small.T)), a=cell(structs(name=cell("x")))),
        "runs": structs(y=cell(small, 2 * small), label=cell("first", "second")),
    },
    "table": {"T": base, "title": np.array([["a day"]], np.dtypes.StringDType()), "other": levels[:20]},
    "dates": {"d": structs(X=cell(levels), t=cell(np.datetime64("2024-01-01") + times.astype("m8[h]")))},
}
for name, variables in workspaces.items():
    for version in ("v7", "v7.3"):
        matio.save_to_mat(str(HERE / f"{name}_{version}.mat"), variables, version)
