"""`gkfa report`: the store of a fit or of a study, as one HTML page."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gkfa_flows.report.page import Section


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("store", metavar="STORE", help="from `gkfa fit` or `gkfa run`; a study may be at s3://...")
    add("--out", default="report.html", metavar="FILE", help="the page (default report.html)")
    add("--gold", metavar="FILE", help="a fit's true edges, to mark the found, false and missed ones")
    add("--experiment", action="append", metavar="NAME", help="only this one of a study; may be repeated")
    add("--figures", metavar="DIR", help="also write each figure there, as SVG")


def run(arguments: argparse.Namespace) -> int:
    from gkfa_flows.report.page import render
    from gkfa_store.export_files import check_file, destination, replacing

    check_file(arguments.out)
    out = destination(arguments.out)
    if out.is_file() and out.stat().st_size and out.suffix.lower() not in (".html", ".htm"):
        raise ValueError(
            f"{arguments.out} exists and is no web page, so it is left alone. Name an .html file."
        )
    sections = _sections(arguments)
    with replacing(arguments.out) as partial:
        partial.write_text(render(Path(arguments.store).name, sections), "utf-8")
    if arguments.figures:
        _write_figures(sections, arguments.figures)
    print(f"Wrote {arguments.out}. Open it in a browser; it needs no network.")
    return 0


def _write_figures(sections: list["Section"], folder: str) -> None:
    from gkfa_flows.report.charts import Chart
    from gkfa_flows.report.page import Explorer
    from gkfa_flows.report.svg import to_svg
    from gkfa_store.export_files import replacing

    for section in sections:
        for block in section.blocks:
            if isinstance(block, Chart | Explorer):
                name = re.sub(r"[^\w-]", "_", f"{section.title}-{block.name}")
                with replacing(Path(folder, f"{name}.svg")) as partial:
                    partial.write_text(to_svg(block), "utf-8")


def _sections(arguments: argparse.Namespace) -> list["Section"]:
    from gkfa_flows.report import sections, source

    store, chosen = arguments.store, arguments.experiment
    fit = source.fit_at(store)
    if fit is not None:
        if chosen:
            raise ValueError(f"{store} holds one fit, and no experiments. Leave out --experiment.")
        return sections.of_fit(source.with_gold(fit, arguments.gold) if arguments.gold else fit)
    experiments = source.study_at(store)
    if arguments.gold:
        raise ValueError(f"{store} holds a study, which keeps its own truth. Leave out --gold.")
    for name in set(chosen or ()) - set(experiments):
        raise ValueError(f"{store} has no experiment {name!r}. It has {', '.join(experiments)}.")
    return [sections.of_experiment(name, experiments[name]) for name in chosen or experiments]
