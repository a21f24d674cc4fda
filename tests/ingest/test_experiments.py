"""Interventions, replicates, limits of detection and resting levels."""

import numpy as np
import pytest

from gkfa_ingest import InputError, dream4_steady, read, read_steady

DONE = "time,a,b,intervention\n0,1,2,\n1,2,1,a*0; b=2\n2,3,5,?\n0,2,2,NA\n1,1,4,\n2,0,1,\n3,1,1,b*0.5\n"


def test_interventions_keep_their_text_and_line(saved):
    recording = read(saved(DONE))
    assert list(recording.node.values) == ["a", "b"] and recording.intervention.dtype == object
    assert recording.intervention.values.tolist() == [["", "a*0; b=2", "?", ""], ["", "", "", "b*0.5"]]
    assert recording.intervention_line.values[0].tolist() == ["line 2", "line 3", "line 4", ""]


def test_interventions_of_several_files_name_their_file(saved):
    recording = read([saved("time,a,c\n0,1,<2\n1,2,3\n", "plain"), path := saved(DONE)])
    assert recording.intervention.values[:2, 1].tolist() == ["", "a*0; b=2"]
    assert recording.intervention_line.values[1, 1] == f"{path}, line 3"
    assert np.argwhere(recording.below_limit.values).tolist() == [[0, 0, 1]]


def test_interventions_in_a_long_table(saved):
    recording = read(saved("time,gene,value,intervention\n0,a,1,\n0,b,2,\n1,a,0,a*0\n1,b,3,a*0\n"))
    assert recording.intervention.values.tolist() == [["", "a*0"]]


@pytest.mark.parametrize("text", ["a**0", "z*0", "knock out a"])
def test_a_misspelt_intervention_is_passed_on_and_not_dropped(text, saved):
    assert read(saved(f"time,a,intervention\n0,1,\n1,2,{text}\n")).intervention.values[0, 1] == text


def test_a_node_or_a_label_may_be_named_intervention(saved):
    recording = read(saved("time,a,intervention\n0,1,0\n1,2,1\n2,1,1\n"))
    assert list(recording.node.values) == ["a", "intervention"] and "intervention" not in recording
    recording = read(saved("time,a,b,intervention\n0,1,1,dose=1\n0,2,1,dose=2\n1,3,2,dose=1\n1,5,3,dose=2\n"))
    assert list(recording.episode.values) == ["dose=1", "dose=2"] and "intervention" not in recording


@pytest.mark.parametrize(
    "text",
    [
        "time,a,b\n0,1,2\n0,3,\n5,2,<1\n5,4,<1\n5,6,<1\n9,7,8\n",
        "time,gene,value\n0,a,1\n0,a,3\n5,a,2\n5,a,4\n5,a,6\n9,a,7\n0,b,2\n5,b,<1\n5,b,<1\n5,b,<1\n9,b,8\n",
    ],
)
def test_replicates_become_their_mean_and_count(text, saved):
    with pytest.warns(UserWarning, match="replicates"):
        recording = read(saved(text))
    assert recording.observation.values.tolist() == [[[2, 2], [4, 1], [7, 8]]]
    assert recording.replicates.values.tolist() == [[[2, 1], [3, 3], [1, 1]]]
    assert np.argwhere(recording.below_limit.values).tolist() == [[0, 1, 1]]


def test_values_below_a_limit(saved):
    recording = read(saved("time;a;b\n0;<0,5;<NA>\n1;1,5;< 2\n2;2,5;3\n"))
    np.testing.assert_array_equal(recording.observation[0], [[0.5, np.nan], [1.5, 2], [2.5, 3]])
    assert recording.below_limit.values[0].tolist() == [[True, False], [False, True], [False, False]]
    assert list(read(saved("time,a\n0,1\n1,2\n")).data_vars) == ["observation"]


def test_resting_levels_of_several_tables(saved):
    first = saved("sample,b,a,intervention\ns1,1,2,\ns2,0,3,b*0\n", "ko.csv")
    levels = read_steady([first, saved("a\tc\n5\t6\n", "rest.tsv")], nodes=["a", "b"])
    assert list(levels.index) == ["ko.csv, line 2", "ko.csv, line 3", "rest.tsv, line 2"]
    assert list(levels) == ["a", "b", "intervention"] and list(levels.intervention) == ["", "b*0", ""]
    np.testing.assert_array_equal(levels[["a", "b"]], [[2, 1], [3, 0], [5, np.nan]])


SQUARE = '"G1"\t"G2"\t"G3"\n0.2\t0.5\t0.6\n0.4\t0.3\t0.7\n0.5\t0.6\t0.1\n'
STRAINS = '"strain"\t"G1"\t"G2"\n"wt"\t0.5\t0.6\n"G1(-/-)"\t0.01\t0.7\n"G2(+/-)"\t0.5\t0.3\n'


@pytest.mark.parametrize(
    ("name", "text", "done"),
    [
        ("any.tsv", STRAINS, ["", "G1*0", "G2*0.5"]),
        ("any.tsv", STRAINS.replace('"strain"\t', ""), ["", "G1*0", "G2*0.5"]),
        ("any.tsv", "G1\tG2\n0\t0.5\n0.4\t0\n", ["G1*0", "G2*0"]),
        ("net_knockouts.tsv", SQUARE, ["G1*0", "G2*0", "G3*0"]),
        ("net_knockdowns.tsv", SQUARE, ["G1*0.5", "G2*0.5", "G3*0.5"]),
        ("net_multifactorial.tsv", SQUARE, ["?"] * 3),
        ("net_dualknockouts.tsv", SQUARE, ["G1*0; G2*0", "G3*0; G1*0", "G2*0; G3*0"]),
    ],
)
def test_dream_files_say_what_was_done(name, text, done, saved):
    saved('"G_i"\t"G_j"\n1\t2\n3\t1\n2\t3\n', "net_dualknockouts_indexes.tsv")
    assert list(read_steady(saved(text, name)).intervention) == done


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("any.tsv", SQUARE, "`knockdowns`, `multifactorial`"),
        ("knockouts.tsv", "a,b,c\n0,1,2\n1,0,2\n", "2 rows for 3 genes"),
        ("knockouts.tsv", "a,b\n2,0\n0,2\n", "row k would lack gene k"),
        ("dualknockouts.tsv", SQUARE, "dualknockouts_indexes.tsv beside"),
        ("dualknockouts.tsv", "G_i\tG_j\n1\t2\n", "holds no levels"),
        ("any.tsv", STRAINS.replace("wt", "other"), "Line 2, column 'strain'"),
        ("any.csv", DONE, "holds times"),
    ],
)
def test_resting_levels_that_do_not_say_what_was_done_are_refused(name, text, cause, saved):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_steady(saved(text, name))


def test_dream4_resting_levels(data):
    levels = dream4_steady(10, 2, data)
    assert levels.shape == (21, 11) and list(levels.intervention.iloc[[0, 3, 20]]) == ["", "G3*0", "G10*0.5"]
    assert not np.diag(levels.iloc[1:11, :10]).any()
    assert set(dream4_steady(10, 2, data, ["multifactorial"]).intervention) == {"?"}
    with pytest.raises(InputError, match="wildtype, knockouts, knockdowns"):
        dream4_steady(100, 1, data, ["multifactorial"])
