"""The scoreboard, on a folder small enough to score by hand."""

import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[1] / "benchmarks" / "corpus.py"
RANKING = """import numpy as np

def score(episodes):
    return np.array([[0, 6, 5], [4, 0, 3], [2, 1, 0]]) / 6
"""


def test_a_source_counts_once_and_only_what_changed_runs_again(tmp_path, linear):
    # The script ranks a -> b first, a -> c second and b -> c fourth.
    for seed, (name, gold) in enumerate({"rig_1": "a\tb\n", "rig_2": "a\tc\n", "field": "b\tc\n"}.items()):
        linear(seed, 30)[0].to_csv(tmp_path / f"{name}.tsv", sep="\t")
        (tmp_path / f"{name}.gold.tsv").write_text(gold)
    (tmp_path / "fixed.py").write_text(RANKING)
    (tmp_path / "broken.py").write_text("def score(episodes):\n    return 1 / 0\n")

    def run():
        words = [sys.executable, SCRIPT, ".", "--keep", "kept", "--methods", "fixed.py", "broken.py"]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)

    first = run()
    assert first.stdout.splitlines()[2:] == [
        "| field | 0.17 | 0.25 | 0.17 (1 failed) |",
        "| rig | 0.17 | 0.75 | 0.17 (2 failed) |",
        "| **Mean over sources** | 0.17 | 0.50 | 0.17 (3 failed) |",
    ]
    linear(9, 30)[0].to_csv(tmp_path / "field.tsv", sep="\t")
    second = run()
    assert (first.stderr.count("took"), second.stderr.count("took")) == (3, 1)
    assert second.stdout == first.stdout
