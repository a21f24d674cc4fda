"""The consensus and the differences, against SciPy and against groups that do not differ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gkfa_store.pooling import Votes, subfolders


def votes_of(probabilities):
    """A recording for each row, in which `x` drives a node for each column. NaN leaves that node out."""
    votes = Votes()
    for recording, row in enumerate(np.array(probabilities, float)):
        table = pd.DataFrame({"source": "x", "target": map(str, range(len(row))), "probability": row})
        votes.add(str(recording), [table.assign(weight=2 * row, selected=row > 0.5)])
    return votes


def groups_of(*sizes):
    return {str(at): group for at, group in enumerate(np.repeat(list("abc")[: len(sizes)], sizes))}


def test_sure_recordings_give_jeffreys_interval_and_doubtful_ones_a_wider():
    table = votes_of([[1, 0.7, np.nan]] * 7 + [[0, 0.7, 1]] * 3).consensus().set_index("target")
    assert table.loc["0", ["low", "high"]].tolist() == pytest.approx(stats.beta.interval(0.95, 7.5, 3.5))
    assert table.low["1"] < table.low["0"] and table.high["1"] > table.high["0"]
    assert table.loc[["0", "1", "2"], ["probability", "recordings", "selected_in"]].values == pytest.approx(
        np.array([[0.7, 10, 7], [0.7, 10, 10], [1, 3, 3]])
    )


def test_p_values_are_those_of_an_exact_permutation_test():
    values = np.random.default_rng(0).random((9, 6))
    values[4:, 0] += 0.5
    table = votes_of(values / 1.5).differences(groups_of(4, 5)).sort_values("target")
    exact = stats.permutation_test(
        (values[:4], values[4:]), lambda a, b, axis: abs(b.mean(axis) - a.mean(axis)), alternative="greater"
    )
    np.testing.assert_allclose(table.p_value, exact.pvalue)
    np.testing.assert_allclose(table.difference, (values[4:].mean(0) - values[:4].mean(0)) / 1.5)
    assert ((table.low < table.difference) & (table.difference < table.high)).all()


def test_among_many_pairs_only_a_real_difference_is_called():
    rng = np.random.default_rng(0)
    values = (rng.random((30, 1500)) < rng.beta(0.3, 2, 1500)).astype(float)
    values[rng.random(values.shape) < 0.1] = np.nan
    values[:, 1200] = np.arange(30) >= 12
    table = votes_of(values).differences(groups_of(12, 18))
    assert table.target[table.adjusted_p_value < 0.05].tolist() == ["1200"]
    assert (table.p_value < 0.05).mean() < 0.05 and ((table.low < 0) & (table.high > 0)).mean() > 0.95


def test_groups_are_the_first_folders_that_differ():
    assert subfolders(["y/wt/1/a.csv", "y/ko/b.csv", "c.csv"]) == {
        "y/wt/1/a.csv": "y/wt",
        "y/ko/b.csv": "y/ko",
    }
    assert subfolders(["wt/a.csv", "wt/b.csv"]) == {}
