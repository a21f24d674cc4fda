"""A result that lists only its regulators as sources, as one of over 1,000 nodes does."""

import numpy as np
import pytest
import xarray as xr

import gkfa
import gkfa_store
from gkfa.api import edges, one_step
from gkfa.systems import simulate
from gkfa_flows.pipeline.methods import scored


def test_nothing_is_nodes_squared_and_the_answer_is_the_same(monkeypatch):
    simulation = simulate("hill", nodes=11, episodes=4)
    regulators = simulation.recording.node.values[[1, 4, 6]].tolist()
    whole = gkfa.fit(simulation.recording, regulators=regulators, model="generic")
    for module in (edges, one_step):
        monkeypatch.setattr(module, "MOST_SQUARE", 5)
    result = gkfa.fit(simulation.recording, regulators=regulators, model="generic")
    xr.testing.assert_equal(result.edge_probability, whole.edge_probability.sel(source=regulators))

    gkfa_store.write_fit(result, "fit.zarr")
    model = gkfa.Model.load("fit.zarr")
    shapes = [each.shape for each in xr.open_zarr("fit.zarr").values()]
    model.save("model.npz")
    shapes += [np.shape(each) for each in np.load("model.npz").values()]
    assert max(shape.count(11) for shape in shapes) == 1
    assert len(gkfa_store.edge_table(result)) == 3 * 10
    assert np.isfinite(gkfa.forecast(model, None, 2).forecast).all()
    assert np.isfinite(gkfa.Estimator(model).step({}).state).all()

    narrow, wide = (scored(each, simulation.truth) for each in (result, whole))
    assert narrow.true_adjacency.shape == (3, 11)
    for name in ("auroc", "f1", "edges_found", "sure_recall"):
        assert float(narrow[name]) == pytest.approx(float(wide[name]))
