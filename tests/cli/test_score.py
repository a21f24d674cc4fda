import itertools
import json

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from gkfa_flows.cli import main

GOLD = "A\tB\t1\nB\tC\t1\nA\tC\t0\nB\tA\t0\nC\tA\t0\nC\tB\t0\n"
RANKED = "A\tB\t0.9\nC\tA\t0.8\nB\tC\t0.7\nA\tC\t0.4\nB\tA\t0.2\nC\tB\t0.1\n"
# True edges at ranks 1 and 3: the second has one false edge before it, of four.
EXPECTED = {"auroc": 7 / 8, "aupr": (1 + 1 - np.log(3 / 2)) / 2, "f1": 4 / 5}


@pytest.fixture
def score(tmp_path, capsys):
    def run(edges, gold=GOLD, *flags):
        (tmp_path / "edges").write_text(edges)
        (tmp_path / "gold").write_text(gold)
        code = main(["score", str(tmp_path / "edges"), str(tmp_path / "gold"), "--json", *flags])
        out, notes = capsys.readouterr()
        return json.loads(out) if code == 0 else code, notes

    return run


@pytest.mark.parametrize(
    "gold", [GOLD, "A,B\nB,C\n", "a,b,+\nb,c,-\n", ",A,B,C\nA,1,1,0\nB,0,0,1\nC,0,0,0\n"]
)
@pytest.mark.parametrize(
    "edges",
    [
        RANKED,
        "source\ttarget\tprobability\tweight\n" + RANKED.replace("\n", "\t-3\n"),
        "A\tA\t1\n" + RANKED,
        ",A,B,C\nA,0,0.9,0.4\nB,0.2,0,0.7\nC,0.8,0.1,0\n",
    ],
)
def test_scores_match_a_hand_calculation(edges, gold, score):
    assert score(edges, gold) == (pytest.approx(EXPECTED), "")


def test_unranked_pairs_tie_for_last(score):
    random = np.random.default_rng(0)
    pairs = list(itertools.permutations("ABCDEF", 2))
    true, value = random.random(30) < 0.3, np.r_[np.sort(random.random(12))[::-1], np.zeros(18)]
    gold = "".join(f"{a},{b},{int(edge)}\n" for (a, b), edge in zip(pairs, true, strict=True))
    scores, notes = score(
        "".join(f"{a},{b},{v}\n" for (a, b), v in zip(pairs, value, strict=True) if v), gold
    )
    assert scores["auroc"] == pytest.approx(roc_auc_score(true, value)) and "18 of 30 pairs" in notes


def test_lines_rank_as_they_stand_unless_sorted(score):
    backwards = "".join(RANKED.splitlines(keepends=True)[::-1])
    scores, notes = score(backwards)
    assert scores["auroc"] == pytest.approx(1 / 8) and "--sort" in notes
    assert score(backwards, GOLD, "--sort")[0] == pytest.approx(EXPECTED)


def test_a_node_that_the_gold_standard_lacks(score):
    scores, notes = score("A\tZ\t0.95\n" + RANKED)
    assert scores == pytest.approx(EXPECTED) and "lacks Z" in notes
    scores, notes = score("A\tZ\t0.95\n" + RANKED, "A,B\nB,C\n")
    assert scores["f1"] == pytest.approx(4 / 6) and "count as false" in notes


def test_names_that_look_alike_are_pointed_out(score):
    assert "B, b are taken as different nodes" in score(RANKED, "A,B\nb,C\n")[1]


def test_f1_needs_probabilities(score):
    scores, notes = score(RANKED.replace("0.", ""))
    assert scores["f1"] is None and scores["auroc"] == 7 / 8 and "not probabilities" in notes


@pytest.mark.parametrize(
    ("edges", "gold", "cause"),
    [
        ("X\tY\t0.9\n", GOLD, "share no node"),
        (RANKED, GOLD.replace("1", "0"), "0 of its 6 pairs"),
        (RANKED.replace("0.7", "high"), GOLD, "Line 3 has 'high'"),
        ("", GOLD, "is empty"),
    ],
)
def test_bad_input_exits_2(edges, gold, cause, score):
    code, message = score(edges, gold)
    assert code == 2 and cause in message
