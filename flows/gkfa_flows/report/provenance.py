"""How a result was made: a paragraph of methods, the command and the versions."""

import json

import xarray as xr

from gkfa.words import plural
from gkfa_flows.report.page import Block, Code, Note


def methods(run: xr.Dataset) -> list[Block]:
    blocks: list[Block] = [Note(" ".join(filter(None, [_data(run), _model(run), _selection(run)])))]
    # A stream's result inherits the attributes of what it was given. The command makes one only with --model.
    if "command" not in run.attrs or ("snapshot" in run.dims and " --model " not in run.command):
        unknown = (
            "This result was made in Python, or by an earlier release, so it has no command or versions."
        )
        return [*blocks, Note(unknown)]
    versions = ", ".join(
        f"{name} {each}" for name, each in json.loads(run.attrs.get("versions", "{}")).items()
    )
    checksum = f" The recording's checksum is {run.checksum}." if run.attrs.get("checksum") else ""
    return [*blocks, Code(run.command), Note(f"Versions: {versions}.{checksum}")]


def _data(run: xr.Dataset) -> str:
    nodes, samples = plural(run.sizes["node"], "node"), int(run.sample_time.count())
    if not samples:
        return f"The network of {nodes} was estimated with gkfa from resting levels."
    episodes = plural(run.sizes["episode"], "episode")
    data = f"{plural(samples, 'sample')} in {episodes}"
    return f"The states and the network of {nodes} were estimated with gkfa from {data}."


def _model(run: xr.Dataset) -> str:
    settings = json.loads(run.attrs.get("settings", "{}"))
    if "snapshot" in run.dims:
        return "A given model was run over the samples in order, filtering the states and updating the graph."
    by = "their differences from it" if settings.get("link") == "difference" else "their levels"
    text = f"Each node was modelled as a noisily measured state, which a few sources drive through {by}"
    text += f" (preset: {run.attrs['kind']})" if "kind" in run.attrs else ""
    text += ". The edges were sampled from their posterior by Markov chain Monte Carlo"
    if "chains" in settings and "rounds" in settings:
        text += f", in {plural(settings['chains'], 'chain')} of {plural(settings['rounds'], 'kept round')}"
    if "decoy_probability" in run:
        text += (
            ". Trends, cycles and unrecorded drivers competed with them. As a control, "
            f"{plural(run.decoy_probability.attrs.get('tried', run.sizes['decoy']), 'decoy pair')} were tried"
        )
        # A fit that weighs several models only reports this factor. Earlier releases applied it.
        if settings.get("decoy_shrinkage", 1) < 1 and "weights" not in settings:
            text += f", after which the probabilities were multiplied by {settings['decoy_shrinkage']:g}"
    return f"{text}."


def _selection(run: xr.Dataset) -> str:
    if "fdr" in run.attrs:
        return f"Edges were selected at an expected false discovery rate of {run.fdr:g}."
    return "Edges with a probability above 0.5 were selected."
