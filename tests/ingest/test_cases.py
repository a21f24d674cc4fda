"""Simulated numbers in layouts that people report, each against its clean twin."""

from pathlib import Path

import numpy as np
import pytest

from gkfa_ingest import read, read_leaders

CASES = Path(__file__).parent / "cases"
HOUR, DAY, MONTH = 3600, 86400, 365.2425 / 12 * 86400
STEPS = {
    "base.h5ad": 1,
    "base.ods": 1,
    "base.xls": 1,
    "day_compact.csv": DAY,
    "decimal_year.txt": 1 / 12,
    "dst_autumn_local.csv": HOUR / 2,
    "dst_autumn_named.csv": HOUR / 2,
    "jitter_exp_time.csv": 60,
    "logger_toa5.dat": HOUR / 2,
    "matrix.mat": 1,
    "month_name.csv": MONTH,
    "plate_days.txt": HOUR / 4,
    "plate_footer.txt": HOUR / 4,
    "plate_over_24h.xlsx": HOUR / 4,
    "plate_stopped.txt": HOUR / 4,
    "quarter_date.csv": 3 * MONTH,
    "stamp_compact.csv": HOUR / 2,
    "stray_far.xlsx": 1,
    "stray_near.xlsx": 1,
    "year_quarter.csv": 3 * MONTH,
    "ymd_columns.csv": DAY,
}
GENES = ["genes_WT_0h_rep1.csv", "genes_rep1_0h.csv", "genes_length.csv", "geo_series_matrix.txt"]
TWINS = dict.fromkeys([*GENES, "genes_silent.csv"], "genes") | {"nbsp_label.csv": "nbsp_label"}
TWINS |= {"panel.csv": "panel", "panel_id.csv": "panel"}


@pytest.mark.parametrize("name", STEPS)
def test_one_series(name):
    recording = read(CASES / name)
    np.testing.assert_array_equal(recording.observation, read(CASES / "base.clean.csv").observation)
    np.testing.assert_allclose(np.diff(recording.time), STEPS[name], rtol=0.01 if "jitter" in name else 1e-9)


@pytest.mark.parametrize("name", TWINS)
def test_several_series(name):
    recording, twin = read(CASES / name), read(CASES / f"{TWINS[name]}.clean.csv")
    assert list(recording.node.values) == [*twin.node.values, *["gE", "gF", "gG"] * ("silent" in name)]
    np.testing.assert_array_equal(recording.observation[..., :4], twin.observation)
    np.testing.assert_array_equal(recording.sample_time, twin.sample_time)


def test_highd():
    recording = read(CASES / "drone_tracks.csv")
    assert recording.kind == "traffic" and list(recording.node.values) == ["1", "2", "3"]
    assert list(recording.observation[0, 0]) == [24.87, 25.04, 25.13]
    np.testing.assert_allclose(np.diff(recording.time), 1 / 25)
    assert (recording.position.diff("node") < 0).all() and (recording.position.diff("time") > 0).all()
    assert np.argwhere(read_leaders(CASES / "drone_tracks.csv").values == 1).tolist() == [[0, 1], [1, 2]]
