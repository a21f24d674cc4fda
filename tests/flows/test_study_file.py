import re
from pathlib import Path

import pytest

from gkfa_flows.study import keys
from gkfa_flows.study.file import SHIPPED, read_study
from gkfa_flows.study.plan import resolve

CLEAN = """# Größe
[[experiment]]
name = "hill"
system = "hill"
methods = ["gkfa", "ekf_admm"]
seeds = [0, 1, 2]
snr_db = [-5, 20]
"""


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("*.toml")), ids=lambda path: path.stem)
def test_shipped_studies_are_found_by_name(path):
    assert read_study(path.stem).text == path.read_text()


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        f"```toml\n{CLEAN}```\n".encode(),
        CLEAN.replace('system = "hill"', 'system = "Hill"').encode(),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace('"hill"', "“hill”").replace(" = ", "\u00a0= ").replace("-5", "−5").encode(),
        CLEAN.replace("[[experiment]]", "[experiment]").encode(),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved):
    Path("s.toml").write_bytes(saved)
    (experiment,) = read_study("s.toml").experiments
    assert (experiment.name, experiment.system, experiment.seeds) == ("hill", "hill", [0, 1, 2])
    assert list(experiment.methods) == ["gkfa", "ekf_admm"] and experiment.sweeps == {"snr_db": [-5, 20]}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"hill_coeficient": 2}, "no key `hill_coeficient`. Did you mean `hill_coefficient`"),
        ({"seed": 1}, "Did you mean `seeds`"),
        ({"methods": ["ekf"]}, "no method `ekf`. Did you mean `ekf_admm`"),
        ({"methods": ["gkfa", "gkfa"]}, "lists 'gkfa' twice"),
        ({"methods": []}, "empty list"),
        ({"methods": [{"name": "x", "method": "gkfa", "nodes": 3}]}, "Method `x`.*`nodes`"),
        ({"methods": [{"method": "pf_admm", "particles": [2, 3]}]}, "`particles` takes"),
        ({"system": "hil"}, "Did you mean `hill`"),
        ({"system": "absent.csv"}, "no file or folder absent.csv"),
        ({"system": ["hill", "kuramoto"]}, "`system` must be one"),
        ({"system": "kuramoto", "nodes": [10, 3]}, "at least 6 nodes"),
        ({"system": "dream4", "nodes": 10}, "Did you mean `size`"),
        ({"system": "dream4", "forgetting": 0.9}, "Add `gkfa_online`"),
        ({"system": "ngsim", "lane": "left"}, "lane must be a number"),
        ({"system": "ngsim", "snr_db": 3, "noise_std": 1}, "either `snr_db`"),
        ({"name": "../up"}, "cannot name a folder"),
        ({"seeds": [0, -1]}, "`seeds` must be"),
        ({"seeds": 0}, "`seeds` must be"),
        ({"seeds": 900_000, "snr_db": [1, 2]}, "1,800,000 runs"),
        ({"steps": 1}, "`steps` must be a whole number, at least 2"),
        ({"steps": 20.5}, "`steps` must be a whole number"),
        ({"nodes": "ten"}, "`nodes` must be a number"),
        ({"snr_db": [10, 10.0]}, "twice"),
        ({"forgetting": ["auto", 1.5]}, "`forgetting` must be"),
        ({"dictionary": "rfb"}, "Did you mean `rbf`"),
        ({"pretrained": "no"}, "true or false"),
        ({"pretrained": False, "dictionary_size": 5}, "no method here is pre-trained"),
        ({"fdr": 0.1}, "Add `pretrained = false`"),
        ({"leave_out": [{"method": "pf_admm"}]}, "names method 'pf_admm'"),
        ({"leave_out": ["gkfa"]}, "`leave_out` lists tables"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_its_fix(write_study, given, message):
    with pytest.raises(ValueError, match=f"^study.toml: Experiment `.*`: .*{message}"):
        read_study(write_study(**given))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no experiment"),
        ("seeds = 3\n" + CLEAN, "`seeds` stands outside"),
        (CLEAN.replace("experiment", "experiments"), "Did you mean `experiment`"),
        (CLEAN.replace("system", "sytem"), "Did you mean `system`"),
        (CLEAN + CLEAN, "Two experiments are named `hill`"),
        (CLEAN + "nodes = ten\n", "line 8.*`nodes = ten`. Text needs quotes"),
        (CLEAN + 'gold = "C:\\data\\gold.tsv"\n', "single quotes"),
        (CLEAN + "snr_db = 3\n", "each key once"),
        (CLEAN + "nodes = nan\n", "finite"),
    ],
)
def test_a_broken_file_is_explained(text, message):
    Path("s.toml").write_text(text)
    with pytest.raises(ValueError, match=f"^s.toml: .*{message}"):
        read_study("s.toml")


def test_a_method_overrides_a_sweep_which_overrides_a_default(write_study):
    methods = ["pf_admm", {"name": "few", "method": "pf_admm", "particles": 20}]
    (experiment,) = read_study(write_study(methods=methods, particles=[50], window=["none", 16])).experiments
    usual, few = (
        resolve(experiment, {"method": each, "particles": 50, "window": "none"})
        for each in experiment.methods
    )
    assert (usual["particles"], few["particles"], few["window"], few["penalty"]) == (50, 20, None, "group")


def test_paths_start_at_the_study_file_and_lists_of_names_are_not_swept(write_recording):
    for folder in ("lab", "."):
        write_recording(f"{folder}/genes.csv")
    Path("lab/s.toml").write_text('[[experiment]]\nsystem = "genes.csv"\nkeep = ["a", "c"]\n')
    (experiment,) = read_study("lab/s.toml").experiments
    assert experiment.path == Path("lab/genes.csv").absolute() and experiment.name == "genes"
    assert experiment.settings["keep"] == ["a", "c"] and not experiment.sweeps


def test_the_manuals_studies_are_valid_and_it_names_every_key_and_method():
    page = (Path(__file__).parents[2] / "docs/studies.md").read_text("utf-8")
    for folder in ("plates", "gold"):
        Path(folder).mkdir()
    for name, text in re.findall(r"```toml\n# (\S+)\n(.*?)```", page, re.S):
        Path(name).write_text(text)
        assert read_study(name).experiments[0].name == Path(name).stem
    words = {key for system in (*keys.SIMULATED, "dream4") for key in keys.all_keys(system)}
    assert [word for word in [*words, *keys.ALL_METHODS] if f"`{word}`" not in page] == []
