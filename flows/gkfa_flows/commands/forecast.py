"""`gkfa forecast`: what a fitted network does next, or where it rests."""

import argparse
from typing import TYPE_CHECKING, Any

from gkfa_flows.commands import reading_flags, recordings
from gkfa_flows.commands.outputs import check_apart, is_file

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_SHOWN = 24  # rows


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "gkfa forecast FIT [--from DATA] (--steps N | --steady) [--do TEXT] [--out TABLE]"
    add = parser.add_argument
    add("fit", metavar="FIT", help="the store of a fit, or a saved model")
    add(
        "--from",
        dest="data",
        nargs="+",
        metavar="DATA",
        help="the recording to go on from; by default the fitted one",
    )
    what = parser.add_mutually_exclusive_group(required=True).add_argument
    what("--steps", type=int, metavar="N", help="forecast this many samples ahead")
    what("--steady", action="store_true", help="give the resting levels, and the slowest modes")
    add(
        "--do",
        metavar="TEXT",
        help="an intervention, such as 'G1*0; G7=2.5', or a table of levels with a row for each step",
    )
    add("--out", metavar="TABLE", help="write every row (.tsv, .csv, .xlsx, .parquet)")
    add("--seed", type=int, default=0, metavar="N", help="the random seed (default 0)")
    reading_flags.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    import gkfa
    from gkfa_store.export import write_table
    from gkfa_store.export_files import check_file

    if arguments.steady and arguments.data:
        raise ValueError("Resting levels do not depend on a recording. Drop --from, or ask for --steps.")
    if arguments.out:
        check_apart([arguments.out], [arguments.fit, *(arguments.data or []), *filter(None, [arguments.do])])
        check_file(arguments.out)
    model, do = gkfa.Model.load(arguments.fit), _intervention(arguments.do)
    if arguments.steady:
        result = gkfa.steady_state(model, do)
        table = result[["level", "level_std", "sample_std", "outside_range"]].to_dataframe().reset_index()
        advice = [result.advice, "" if do else gkfa.modes(model).advice]
    else:
        history = recordings.read(arguments.data, arguments) if arguments.data else None
        result = gkfa.forecast(model, history, arguments.steps, do, seed=arguments.seed)
        table, advice = _table(result), [result.advice]
    print(table.to_string(index=False, max_rows=_SHOWN, float_format="{:.4g}".format))
    if any(advice):
        print(f"\n{' '.join(filter(None, advice))}")
    if arguments.out:
        write_table(table, arguments.out)
        print(f"\nWrote {arguments.out}.")
    return 0


def _intervention(text: str | None) -> Any:
    """The text, or the paths in the table that it names."""
    import gkfa_ingest

    if text is None or not is_file(text):
        return text
    paths = gkfa_ingest.read(text).observation
    return {str(node): paths.sel(node=node).values for node in paths.node.values}


def _table(result: "xr.Dataset") -> "pd.DataFrame":
    ends = result.forecast_quantile
    columns = result[["forecast", "forecast_std", "sample_std", "outside_range"]]
    columns = columns.assign(
        lower_95=ends.sel(quantile=0.025, drop=True), upper_95=ends.sel(quantile=0.975, drop=True)
    )
    table = columns.to_dataframe([str(axis) for axis in result.forecast.dims]).reset_index()
    return table.assign(time=table.sample_time)[[*result.forecast.dims, *columns.data_vars]]
