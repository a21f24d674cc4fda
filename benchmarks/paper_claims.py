"""Write the page of the paper's claims from the store of `gkfa run paper`.

python benchmarks/paper_claims.py paper.zarr > docs/paper-claims.md
"""

import sys
import warnings

import numpy as np
from claims import SECTIONS, lower, of

from gkfa_store import one_run, open_study

HEAD = """# The paper's claims

Each claim of Peng, Shen and Zhu, "Koopman Lifting with Certified Error Bounds for Joint Inference in
Nonlinear Networks" (arXiv 2606.17797), stands beside our measurement. This page is generated:

```console
gkfa run paper
python benchmarks/paper_claims.py paper.zarr > docs/paper-claims.md
gkfa report paper.zarr
```

The study has {finished:,} runs, whose methods took {minutes:.0f} minutes in all, shared among the workers.
Another {left_out} are left out for their cost.
[Its file](../flows/gkfa_flows/studies/paper.toml) has the settings.

- **Algorithm 1** is `gkfa_paper`: the paper's estimator, with
  [the repairs that it needs to run](method.md#where-the-paper-cannot-be-followed-as-printed).
  The paper has no public code and omits some settings, so this is our reading of it.
- **Printed** is the paper's one trajectory. **Episodes** is 20 to 50 short series.
- Figures are means over three or five seeds. ✓ marks where the claim holds. To be ahead, a method must be
  so by more than one standard deviation over seeds.
- On recorded data, `gkfa`'s RMSE is the online filter's, like the baselines'. Its graph is the batch fit's.
- A claim is **reproduced** if it holds for Algorithm 1 at the printed settings.
"""
UPSETS = """
## Where a baseline beats `gkfa`

These are all the settings of the study at which a baseline's mean F1 or RMSE is better by more than the
spread over seeds, and by at least 0.02 in F1 or 1% in RMSE.

`gkfa` calls an edge only when it is more likely than not. Where a recording cannot identify its graph, it
says so and calls few, while a method that guesses freely scores some F1 by luck. The last column tests that
explanation: it lets `gkfa` call as many edges as the baseline did.

| Experiment | Score | Baselines | Settings | `gkfa` said unidentified | `gkfa` \
| Best baseline | `gkfa`, as many edges |
|---|---|---|---|---|---|---|---|"""


def row(claim, study):
    printed = f"{claim.experiment}_printed"
    names = [printed, claim.experiment] if printed in study else [claim.experiment]
    outcomes = [claim.test(study[name], method) for name in names for method in ("gkfa_paper", claim.ours)]
    cells = ["not run" if text.startswith("nan") else "✓ " * bool(holds) + text for holds, text in outcomes]
    verdicts = ["Reproduced", "Only by `gkfa`", "Only with episodes", "Only by `gkfa`, with episodes"]
    first = next((place for place, (holds, _) in enumerate(outcomes) if holds), None)
    verdict = "Not reproduced" if first is None else verdicts[first]
    if first == 1 and cells[0] == "not run":
        verdict = "Reproduced, with `gkfa`"
    return [claim.text, *cells, f"**{verdict}.**" + f" {claim.why}" * (first != 0)]


def f1_at_equal_calls(data, rival, setting):
    scores = []
    for seed in data.seed.values:
        ours, theirs = (one_run(data, method=name, seed=seed, **setting) for name in ("gkfa", rival))
        pairs = ~np.eye(ours.sizes["source"], dtype=bool) & ours.true_adjacency.notnull().values
        edge = (ours.true_adjacency.values[pairs] != 0)[np.argsort(-ours.edge_probability.values[pairs])]
        calls = int((theirs.edge_probability.values[pairs] > 0.5).sum())
        scores.append(2 * edge[:calls].sum() / (calls + edge.sum()))
    return np.mean(scores)


def upsets(name, data, score):
    rivals = [
        each for each in data.method.values if each not in ("gkfa", "gkfa_online") and "known" not in each
    ]
    if score not in data or not rivals:
        return
    sign = -1 if score == "f1" else 1
    ours, theirs = of(data, score, "gkfa"), data[score].sel({"method": rivals})
    margin = 0.02 if score == "f1" else 0.01 * ours.mean("seed")
    beaten = lower(sign * theirs, sign * ours) & (abs(theirs - ours.mean("seed")).notnull().all("seed"))
    beaten = beaten & (abs(theirs.mean("seed") - ours.mean("seed")) >= margin)
    where = beaten.any("method")
    if not where.any():
        return
    figures = []
    for place in np.argwhere(where.values):
        setting = {axis: where[axis].values[at] for axis, at in zip(where.dims, place, strict=True)}
        means = theirs.sel(setting).mean("seed").to_series()
        best = (sign * means).idxmin()
        unsure = 1 - of(data, "identified", "gkfa").sel(setting).mean()
        equal = f1_at_equal_calls(data, best, setting) if score == "f1" else np.nan
        figures.append([unsure, ours.sel(setting).mean(), means[best], equal])
    unsure, own, best, equal = np.mean(figures, 0)
    winners = ", ".join(f"`{each}`" for each in rivals if beaten.sel({"method": each}).any())
    print(
        f"| {name} | {score.upper()} | {winners} | {len(figures)} of {where.size} | {unsure:.0%} "
        f"| {own:.3f} | {best:.3f} | {'' if np.isnan(equal) else f'{equal:.3f}'} |"
    )


def main(store):
    study = open_study(store)
    status = np.concatenate([each.status.values.ravel() for each in study.values()])
    if not np.isin(status, (1, -2)).all():
        sys.exit(f"{store} has runs that failed or are still to do. Run `gkfa run paper` again.")
    minutes = sum(float(each.seconds.sum()) for each in study.values()) / 60
    print(HEAD.format(finished=(status == 1).sum(), left_out=(status == -2).sum(), minutes=minutes), end="")
    for title, claims in SECTIONS.items():
        rows = [row(claim, study) for claim in claims]
        both = ["Algorithm 1, printed", "`gkfa`, printed", "Algorithm 1, episodes", "`gkfa`, episodes"]
        header = ["Claim", *(both if len(rows[0]) == 6 else ["Algorithm 1", "`gkfa`"]), "Verdict"]
        print(f"\n## {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
        print("\n".join(f"| {' | '.join(cells)} |" for cells in rows))
    print(UPSETS)
    for name, data in study.items():
        for score in ("f1", "rmse"):
            upsets(name, data, score)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=RuntimeWarning)  # the spread of runs that were left out
    main(sys.argv[1])
