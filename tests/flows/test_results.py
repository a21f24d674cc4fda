"""What a study stores, against the library called by hand."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gkfa
import gkfa_ingest
from gkfa.scoring import score
from gkfa.systems import simulate
from gkfa_flows.pipeline.cluster import Cluster
from gkfa_flows.pipeline.methods import leaders_first, timed
from gkfa_flows.pipeline.session import Session
from gkfa_store import one_run, open_study

SMALL = {"density": 0.4, "episodes": 3, "training_samples": 64}


def test_every_variable_of_a_run_is_stored_at_its_labels(run):
    keys = {"nodes": [3, 5], "steps": [8, 12], "forgetting": ["auto", 0.97], "dictionary_size": 5}
    session = run(methods=["gkfa", "known_topology"], seeds=[7], **keys)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        store = xr.open_zarr("results.zarr", group="t").load()
    assert store.state.dims == ("method", "seed", "nodes", "steps", "forgetting", "episode", "time", "node")
    assert store.forgetting.values.tolist() == ["auto", "0.97"] and (store.status == 1).all()
    assert store.format_version == 1 and store.study == Path("study.toml").read_text()
    assert json.loads(store.versions)["numpy"] == np.__version__

    simulation = simulate("hill", 7, nodes=3, steps=8, **SMALL)
    model = gkfa.pretrain(simulation.samples, dictionary_size=5)
    labels = {"nodes": 3, "steps": 8, "forgetting": "0.97"}
    for method, given in {
        "gkfa": model,
        "known_topology": model.with_graph(simulation.truth.true_adjacency),
    }.items():
        expected = gkfa.track(given, simulation.recording, seed=7, forgetting=0.97)
        found = one_run(store, method=method, **labels)
        for part in (expected.drop_vars("model"), simulation.truth, score(expected, simulation.truth)):
            for name, values in part.data_vars.items():
                if values.notnull().any():
                    np.testing.assert_allclose(found[name], values.astype(float), 1e-6, 1e-9, err_msg=name)
        assert found.attrs["advice"] == expected.advice and found.pcrlb == pytest.approx(simulation.pcrlb())
        assert gkfa.Model.load(found).shape == (3, 1)
    padded = store.sel(labels)
    assert (
        padded.state.isel(node=[3, 4]).isnull().all()
        and padded.state.isel(time=slice(8, None)).isnull().all()
    )
    row = next(
        row for row in session.summaries[0].rows if list(row.values())[:4] == ["3", "8", "0.97", "gkfa"]
    )
    assert row["rmse"] == f"{float(padded.rmse[0, 0]):.3f}"


def test_variants_and_oracles_see_one_recording_and_runs_can_be_left_out(run, stored):
    few = [{"name": f"pf_{count}", "method": "pf_admm", "particles": count} for count in (20, 40, 80)]
    oracles = [f"known_topology_{each}" for each in ("ekf", "ukf", "pf")]
    session = run(methods=[*few, *oracles], particles=30, leave_out=[{"method": "pf_80"}])
    store = stored().squeeze("seed")
    assert store.status.values.tolist() == [1, 1, -2, 1, 1, 1] and session.count("left out") == 1
    assert store.state[2].isnull().all() and store.rmse[2].isnull()
    done = store.isel({"method": [0, 1, 3, 4, 5]})
    assert (done.observation == done.observation[0]).all() and len(set(done.rmse.values)) == 5
    np.testing.assert_allclose(done.adjacency[2:], done.true_adjacency[2:], atol=1e-9)
    assert run(methods=few[2:], particles=30).stages.computed == 1 and (stored().status == 1).all()


def test_vector_states_add_a_component(run, stored):
    run(system="van_der_pol", nodes=3, episodes=2, steps=10, training_samples=64)
    assert stored().state.component.values.tolist() == ["position", "velocity"]
    assert stored().state.notnull().all() and stored().raw_rmse.isnull().all()


def test_a_users_file_is_fitted_and_its_baselines_get_no_graph(run, write_recording):
    write_recording("genes.csv")
    Path("gold.tsv").write_text("c\ta\n")
    run(system="genes.csv", gold="gold.tsv", methods=["gkfa", "ekf_admm", "known_topology"], seeds=[3])
    store, recording = open_study("results.zarr")["t"], gkfa_ingest.read("genes.csv")
    fit = gkfa.fit(recording, seed=3)
    model = gkfa.Model.load(fit).without_graph()
    baseline = gkfa.track(model, recording, method="ekf_admm", seed=3)
    for method, expected in {"gkfa": fit, "ekf_admm": baseline}.items():
        np.testing.assert_allclose(
            one_run(store, method=method).edge_probability, expected.edge_probability, 1e-5
        )
    assert one_run(store, method="known_topology").edges_found == 1 and (store.auroc == 1).all()
    assert store.rmse.isnull().all() and recording.checksum in store.attrs["inputs"]
    with pytest.raises(ValueError, match="known_topology needs the true graph"):
        run("other.zarr", system="genes.csv", methods=["known_topology"])
    assert not Path("other.zarr").exists()


def test_inputs_and_perturbations_reach_the_fit_and_its_baselines(run, stored, write_recording):
    write_recording("genes.csv")
    keys = {"inputs": ["c"], "perturbed_until": 20}
    run(system="genes.csv", methods=["gkfa", "gkfa_online"], forbidden=[["a", "b"]], **keys)
    recording = gkfa_ingest.read("genes.csv").assign_attrs(perturbed_until=20)
    fit = gkfa.fit(recording, forbidden=[("a", "b")], **keys)
    online = gkfa.track(gkfa.Model.load(fit).without_graph(), recording)
    for method, expected in {"gkfa": fit, "gkfa_online": online}.items():
        np.testing.assert_allclose(one_run(stored(), method=method).state, expected.state, 1e-5)


def test_a_few_fits_share_the_cores_that_would_stand_idle(write_study, write_recording, monkeypatch):
    write_recording("genes.csv")
    given = []
    monkeypatch.setattr(
        Cluster, "map", lambda _, tasks, alone: given.extend(job.threads for _, job in tasks) or []
    )
    for seeds in (1, 3, 9):
        with Session(write_study(system="genes.csv", seeds=seeds), "results.zarr", None, 8, None) as session:
            session.stages.ingest(None, 0)
            session.stages.pretrain()
    assert given == [8] + [2] * 3 + [1] * 9


def test_added_noise_has_the_given_level_and_the_recorded_values_are_the_truth(run, stored, write_recording):
    frame = write_recording("genes.csv", steps=300)
    run(system="genes.csv", snr_db=[0, 20])
    store = stored().squeeze()
    np.testing.assert_array_equal(store.true_state[0], frame)
    np.testing.assert_allclose(store.raw_rmse, np.sqrt(frame.var().mean()) * np.array([1, 0.1]), 0.08)


def test_a_simulation_can_go_without_pre_training(run, stored):
    run(pretrained=[True, False], steps=30)
    simulation = simulate("hill", 0, nodes=4, steps=30, **SMALL)
    found = one_run(stored(), pretrained=False)
    np.testing.assert_allclose(found.smoothed_state, gkfa.fit(simulation.recording).smoothed_state, 1e-5)
    assert "smoothed_state" not in one_run(stored(), pretrained=True)


def test_a_folder_takes_up_what_is_new_and_a_bad_file_fails_alone(run, stored, write_recording):
    write_recording("in/one.csv")
    Path("in/one.gold").write_text("c\ta\n")
    Path("in/.DS_Store").write_text("x")
    keys = {"system": "in", "gold": "in/{name}.gold"}
    assert run(settled=1000, **keys).summaries == []
    assert run(**keys).stages.computed == 1
    frame = write_recording("in/two.csv", ["x", "b", "y", "z"], seed=1, steps=70, step=0.5)
    (0 * write_recording("in/flat.csv")).to_csv("in/flat.csv")
    Path("in/torn.csv").write_text("time,a,b\n0,1,2\n1,oops,3\n2,3,4\n")
    for name, edge in {"two": "z\tx\n", "flat": "c\ta\n", "torn": "a\tb\n"}.items():
        Path(f"in/{name}.gold").write_text(edge)
    session = run(**keys)
    store = stored().squeeze(["method", "seed"])
    assert (session.stages.computed, session.count("failed")) == (1, 2)
    assert "oops" in str(store.reason.sel(recording="torn.csv").values)
    assert "Every node is constant" in session.summaries[0].text()
    two = one_run(store, recording="two.csv")
    np.testing.assert_array_equal(two.observation.sel(node=list(frame))[0], frame)
    np.testing.assert_array_equal(two.sample_time[0], frame.index)
    assert two.edge_probability.sel(source="z", target="x") > 0.9 and "time" not in store.coords


def test_the_public_recordings(run, stored, data):
    run(data=str(data), system="dream4", network=[1, 2])
    assert stored().aupr.min() > 0.4 and stored().sizes["episode"] == 5
    run("cars.zarr", data=str(data), system="ngsim", file="i80_platoon.csv", noise_std=0.3)
    cars = stored("cars.zarr").squeeze()
    assert cars.rmse < cars.raw_rmse and cars.leaders_first > 0.7 and cars.units == "m/s"


def test_dream4_is_fitted_on_the_evidence_that_each_method_names(run, stored, data):
    rest = {"name": "rest", "method": "gkfa", "evidence": ["knockouts", "wildtype"]}
    both = {"name": "both", "method": "gkfa", "evidence": ["timeseries", "knockouts"], "max_lag": 50}
    assert run(data=str(data), system="dream4", methods=[rest, both]).count("finished") == 2
    levels = gkfa_ingest.dream4_steady(data=data, evidence=["wildtype", "knockouts"])
    found = {name: one_run(stored(), method=name) for name in ("rest", "both")}
    expected = gkfa.fit(steady=levels, seed=0).edge_probability
    np.testing.assert_allclose(found["rest"].edge_probability, expected, atol=1e-6)
    assert found["rest"].steps_run == 0 and found["both"].steps_run == 105
    assert min(each.auroc for each in found.values()) > 0.7


def test_leaders_first_counts_known_leaders_and_no_ties():
    labels = {"source": list("abcd"), "target": list("abcd")}
    leaders = xr.DataArray(np.eye(4, k=1), labels).where(lambda each: each.target != "a")
    probability = xr.DataArray([[1, 0.2, 0.5, 0.9], [0, 1, 0.5, 0], [0, 0.1, 1, 0.8], [0, 0, 0, 1]], labels)
    assert leaders_first(probability, leaders) == pytest.approx(1 / 3)


def test_seconds_leave_out_compilation():
    import time

    from numba.core.compiler_lock import global_compiler_lock

    def compiles():
        with global_compiler_lock:
            time.sleep(1)

    assert timed(compiles)[1] < 0.9 and timed(time.sleep, 0.05)[1] >= 0.05
