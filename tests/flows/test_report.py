"""`gkfa report`, opened in a real browser."""

import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr
from playwright.sync_api import sync_playwright
from sklearn.metrics import roc_curve

import gkfa
from gkfa.systems import simulate
from gkfa_flows.cli import main
from gkfa_flows.report.graphs import counts
from gkfa_store import write_fit

NAMES = ["=1+1", "<b>", "</svg><script>x=1</script>", r"$\oops$", "_β 基因"]
QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"


@pytest.fixture(scope="module")
def show():
    """show(path) opens a page offline, and fails if it asks for anything or logs an error."""
    browser = os.environ.get("GKFA_TEST_BROWSER") or shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("needs chromium on PATH, or its path in GKFA_TEST_BROWSER")
    with sync_playwright() as driver:
        context = driver.chromium.launch(executable_path=browser, args=QUIET.split()).new_context(
            offline=True
        )

        def opened(path):
            page, trouble = context.new_page(), []
            page.on("request", lambda request: request.url != path.as_uri() and trouble.append(request.url))
            page.on("console", lambda message: trouble.append(message.text))
            page.goto(path.as_uri())
            assert not trouble
            return page

        yield opened


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    run = simulate("hill", 1, nodes=5, density=0.4)
    store = tmp_path_factory.mktemp("fit") / "fit.zarr"
    write_fit(gkfa.fit(run.recording.assign_coords(node=np.array(NAMES, object))), store)
    return store, run.truth.true_adjacency.values


def figures(page):
    boxes = {each.get_attribute("class"): each.bounding_box() for each in page.locator("figure").all()}
    assert all(box["width"] > 300 and box["height"] > 150 for box in boxes.values())
    return set(boxes)


def test_a_fit_is_drawn_and_its_names_stay_text(fit, show, tmp_path):
    assert main(["report", str(fit[0]), "--out", str(tmp_path / "fit.html"), "--figures", str(tmp_path)]) == 0
    page = show(tmp_path / "fit.html")
    assert figures(page) >= {"network", "heatmaps", "responses", "states", "certificate"}
    assert page.locator("b, script").count() == 0
    assert set(page.locator("table").first.locator("td:first-child").all_text_contents()) == set(NAMES)
    assert set(NAMES) - {NAMES[2]} <= set(page.locator(".network text").all_text_contents())
    assert xr.open_zarr(fit[0]).advice in page.inner_text("body")
    assert (tmp_path / "Network-network.svg").read_text("utf-8").startswith("<svg")


def test_a_gold_standard_marks_found_false_and_missed_edges(fit, show, tmp_path):
    called = xr.open_zarr(fit[0]).edge_selected.values.astype(bool)
    gold = called.copy()
    gold[tuple(np.argwhere(called)[0])] = False
    gold[tuple(np.argwhere(~called & ~np.eye(5, dtype=bool))[:2].T)] = True
    lines = [f"{NAMES[source]}\t{NAMES[target]}\t1\n" for source, target in np.argwhere(gold)]
    (tmp_path / "gold.tsv").write_text("".join(lines), "utf-8")
    out = tmp_path / "fit.html"
    assert main(["report", str(fit[0]), "--out", str(out), "--gold", str(tmp_path / "gold.tsv")]) == 0
    page = show(out)
    legend = {f"found ({called.sum() - 1})", "false (1)", "missed (2)"}
    assert legend <= set(page.locator(".network text").all_text_contents())
    assert "rankings" in figures(page)


def test_a_study_is_drawn_with_its_failed_and_left_out_runs(show, run, tmp_path):
    genes = {
        "name": "genes",
        "description": "Five <i>genes</i>",
        "system": "hill",
        "seeds": 2,
        "episodes": 10,
    }
    methods, left_out = ["gkfa", "kf_admm", "known_topology"], [{"method": "kf_admm", "nodes": [5]}]
    run(**genes, methods=methods, nodes=[4, 5], density=0.4, rewire=0.2, leave_out=left_out)
    small = {"nodes": 3, "episodes": 2, "training_samples": 200}
    run(system="van_der_pol", methods=["gkfa"], covariance=["dense", "local"], **small)
    store, out = str(tmp_path / "results.zarr"), tmp_path / "study.html"
    assert main(["report", store, "--out", str(out)]) == 0
    page = show(out)
    assert figures(page) == {
        *("sweep-nodes", "sweep-covariance", "tracking", "cost", "states", "network"),
        *("heatmaps", "rankings", "certificate", "convergence"),
    }
    text = page.inner_text("body")
    assert "Five <i>genes</i>" in text and "2 left out" in text and "needs scalar states" in text
    rmse = xr.open_zarr(store, group="genes").rmse.sel({"method": "gkfa", "nodes": 4}).mean().values
    assert f"{rmse:#.3g} ±" in page.locator("tbody tr").first.inner_text()
    assert main(["report", store, "--out", str(out), "--experiment", "gene"]) == 2


def test_an_empty_large_graph_is_drawn(show, tmp_path):
    write_fit(gkfa.fit(np.random.default_rng(0).normal(size=(30, 45))), tmp_path / "noise.zarr")
    assert main(["report", str(tmp_path / "noise.zarr"), "--out", str(tmp_path / "noise.html")]) == 0
    assert "nodes with no edge are left out" in show(tmp_path / "noise.html").inner_text(".network")


def test_curves_match_scikit_learn():
    rng = np.random.default_rng(0)
    probability, edge = rng.random(60).round(1), rng.random(60) < 0.3
    true, false = counts(probability, edge)
    expected = roc_curve(edge, probability, drop_intermediate=False)
    np.testing.assert_allclose([false / false[-1], true / true[-1]], np.array(expected[:2])[:, 1:])


def test_bad_input_is_refused_and_nothing_is_lost(fit, tmp_path, capsys):
    page, table, newer = tmp_path / "report.html", tmp_path / "data.csv", tmp_path / "newer.zarr"
    page.write_text("earlier")
    table.write_text("time,a\n")
    shutil.copytree(fit[0], newer)
    (newer / ".zattrs").write_text(json.dumps({"content": "gkfa fit", "format_version": 2}))
    cases = [
        (tmp_path / "absent", page, "There is no store"),
        (table, page, "`gkfa fit DATA`"),
        (newer, page, "Upgrade gkfa"),
        (fit[0], table, "left alone"),
    ]
    for store, out, message in cases:
        assert main(["report", str(store), "--out", str(out)]) == 2
        assert message in capsys.readouterr().err
    assert (page.read_text(), table.read_text()) == ("earlier", "time,a\n")
