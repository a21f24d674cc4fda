"""Draw the README's picture: the fit of the Danube's gauges, against the rivers' course.

python benchmarks/readme_picture.py [--data DIR]
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from accuracy import DATA

from gkfa_flows.cli import main as gkfa

PICTURE = Path(__file__).parents[1] / "docs" / "measured-network.svg"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="holds measured/danube.tsv and its gold")
    measured = parser.parse_args().data / "measured"
    with tempfile.TemporaryDirectory() as folder:
        store, gold = f"{folder}/danube.zarr", str(measured / "danube.gold.tsv")
        for words in (
            ["fit", str(measured / "danube.tsv"), "--out", store],
            ["report", store, "--gold", gold, "--out", f"{folder}/report.html", "--figures", folder],
        ):
            if code := gkfa(words):
                raise SystemExit(code)
        shutil.copy(Path(folder, "Network-network.svg"), PICTURE)


if __name__ == "__main__":
    main()
