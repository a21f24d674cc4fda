"""`gkfa suggest`: the experiments that would settle the most doubt."""

import argparse
import csv
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", metavar="FIT", help="the store of a fit, or a saved model")
    add("--count", type=int, default=3, metavar="N", help="how many experiments (default 3)")
    add("--candidates", metavar="FILE", help="what is possible: an intervention, such as G1*0, on each line")


def run(arguments: argparse.Namespace) -> int:
    import gkfa

    model = gkfa.Model.load(arguments.fit)
    candidates = None if arguments.candidates is None else _lines(arguments.candidates)
    try:
        found = gkfa.suggest(model, arguments.count, candidates)
    except ValueError as error:
        raise ValueError(f"{arguments.candidates or arguments.fit}: {error}") from error
    for rank, text, bits, edges in zip(
        found["rank"].values,
        found.intervention.values,
        found.information.values,
        found.settles.values,
        strict=True,
    ):
        print(f"{rank}. {text}  removes about {bits:.2g} bits of doubt" + (f", on {edges}" if edges else ""))
    return 0


def _lines(path: str) -> list[str]:
    """A text for each line. A table gives its `intervention` column; the header stands as an empty line."""
    from gkfa_ingest.files import decode

    lines = decode(Path(path).expanduser().read_bytes(), None)[0].splitlines()
    for separator in "\t,;":
        rows = list(csv.reader(lines, delimiter=separator))
        header = [cell.strip().lower() for cell in rows[0]] if rows else []
        if "intervention" in header:
            return ["", *("".join(row[header.index("intervention") :][:1]) for row in rows[1:])]
    return [line.strip().strip('"') for line in lines]
