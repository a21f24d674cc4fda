import numpy as np
import pytest

from gkfa_ingest import InputError, read_gold

SIGNED = np.array([[0, 1, 0], [0, 0, -1], [1, 0, 0]])  # A -> B -| C -> A
FORMS = {
    "DREAM": ("A\tB\t1\nB\tC\t1\nC\tA\t1\nB\tA\t0\nC\tB\t0\nA\tC\t0\n", abs(SIGNED)),
    "positives": ("A\tB\t1\nB\tC\t1\nC\tA\t1\n", abs(SIGNED)),
    "bare pairs": ("A B\nB C\nC A\n", abs(SIGNED)),
    "header": ("Gene1,Gene2\nA,B\nB,C\nC,A\n", abs(SIGNED)),
    "half-known header": ("TF,Gene\nA,B\nB,C\nC,A\n", abs(SIGNED)),
    "unknown header": ("von;nach;Wert\nA;B;1\nB;C;-1\nC;A;1\n", SIGNED),
    "target first": (",target,source,sign\n0,B,A,1\n1,C,B,-1\n2,A,C,1\n", SIGNED),
    "signs": ("# from the literature\nA\tB\t+\nB\tC\t-\nC\tA\t+\n", SIGNED),
    "words": ("A,B,activation\nB,C,Repression\nC,A,activation\n", SIGNED),
    "SIF": ("A pd B\nB pd C\nC pd A\n", abs(SIGNED)),
    "lower case": ("a,b,1\nb,c,-1\nc,a,1\n", SIGNED),
    "matrix": (",A,B,C\nA,0,1,0\nB,0,0,-1\nC,1,0,0\n", SIGNED),
    "matrix in another order": ("from,C,A,B\nA,,-,1\nB,-1,,-\nC,-,1,\n", SIGNED),
    "matrix from R": ("A B C\nA 0 1 0\nB 0 0 -1\nC 1 0 0\n", SIGNED),
    "matrix named above": ("A,B,C\n0,1,0\n0,0,-1\n1,0,0\n", SIGNED),
    "matrix named beside": ("A,0,1,0\nB,0,0,-1\nC,1,0,0\n", SIGNED),
    "bare matrix": ("0 1 0\n0 0 -1\n1 0 0\n", SIGNED),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_graph(form, tmp_path):
    (tmp_path / "gold").write_text(FORMS[form][0])
    gold = read_gold(tmp_path / "gold", ["A", "B", "C"])
    assert gold.dims == ("source", "target") and read_gold(tmp_path / "gold").shape == (3, 3)
    np.testing.assert_array_equal(gold, FORMS[form][1])


def test_unlisted_pairs_are_unknown_only_if_zeros_are_listed(tmp_path):
    (tmp_path / "gold").write_text("A,B,1\nB,A,0\n")
    assert np.isnan(read_gold(tmp_path / "gold", "ABC").sel(source="A", target="C"))
    (tmp_path / "gold").write_text("A,B,1\n")
    assert read_gold(tmp_path / "gold", "ABC").sel(source="A", target="C") == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("A,B,1\nB,C,maybe\n", "Line 2 has 'maybe'"),
        ("source,target,sign\nA,B,(1)\nB,C,(1)\nC,A,1\n", r"Line 2 has '\(1\)'"),
        ("A,B,1\nB,C,1\nA,B,0\n", "Line 3 gives A -> B a second value"),
        ("A,B,1\nB\n", "Line 2 lacks"),
        ("A\nB\n", "column of sources"),
        ("X,Y,1\n", "are none of A, B, C"),
    ],
)
def test_a_bad_gold_standard_is_refused(content, cause, tmp_path):
    (tmp_path / "gold").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_gold(tmp_path / "gold", "ABC")
