"""The paper's claims, each with a test on one experiment and one method. `paper_claims.py` applies them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

Outcome = tuple[bool, str]  # whether the claim holds, and the figures behind that
NAMES = {
    "ukf_admm": "UKF",
    "ekf_admm": "EKF",
    "kf_admm": "KF",
    "sg_kf": "SG-KF",
    "pf_1000": "PF-1000",
    "pf_200": "PF-200",
}


class Claim(NamedTuple):
    experiment: str
    text: str
    test: Callable[[xr.Dataset, str], Outcome]
    why: str = ""  # shown unless it is reproduced
    ours: str = "gkfa"  # beside other filters on recorded data, the online one and not the batch fit


def of(data: xr.Dataset, score: str, method: str) -> xr.DataArray:
    return data[score].sel({"method": method}, drop=True)


def lower(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    """By more than the spread over seeds."""
    return second.mean("seed") - first.mean("seed") > np.maximum(first.std("seed"), second.std("seed"))


def between(score, low=-np.inf, high=np.inf, **at):
    def test(data, method):
        value = float(of(data.sel(at), score, method).mean())
        return low <= value <= high, f"{value:.2f}"

    return test


def beats(score, *rivals, factor=1.0, **at):
    def test(data, method):
        ours, theirs = of(data.sel(at), score, method), [of(data.sel(at), score, each) for each in rivals]
        figures = (f"{NAMES[name]} {each.mean():.3f}" for name, each in zip(rivals, theirs, strict=True))
        return all(lower(factor * ours, each) for each in theirs), f"{ours.mean():.3f}; {', '.join(figures)}"

    return test


def leads_throughout(data, method):
    ours = of(data, "rmse", method)
    wins = lower(ours, of(data, "rmse", "ekf_admm")) & lower(ours, of(data, "rmse", "ukf_admm"))
    run = int(ours.notnull().any("seed").sum())
    return int(wins.sum()) == run, f"ahead at {int(wins.sum())} of {run}"


def near_the_bound(data, method):
    rmse, bound, raw = (float(of(data, name, method).mean()) for name in ("rmse", "pcrlb", "raw_rmse"))
    return rmse / bound <= 1.45 / 0.88, f"{rmse:.3f}; PCRLB {bound:.3f}, unfiltered {raw:.3f}"


def converges(data, method):
    fast, slow = (
        float(of(data, name, method).sel(iteration=200).median()) for name in ("admm_gap", "subgradient_gap")
    )
    return fast < min(8e-4, slow / 100), f"{max(fast, 1e-16):.0e}; subgradient {slow:.2f}"


def best_forgetting(data, method):
    errors = of(data, "frobenius_error", method).sel(rewire=0.2).drop_sel(forgetting="auto").mean("seed")
    best = errors.to_series().idxmin()
    return best == "0.97", f"best {best}, at {errors.min():.2f}; {errors.sel(forgetting='0.97'):.2f} at 0.97"


def penalties_in_order(data, method):
    group, l1, ridge = (
        of(data, "f1", method).sel(penalty=name, drop=True) for name in ("group", "l1", "ridge")
    )
    return bool(lower(l1, group) & lower(ridge, l1)), ", ".join(
        f"{each.mean():.2f}" for each in (group, l1, ridge)
    )


def falls_with_the_dictionary(data, method):
    rmse = of(data, "rmse", method).dropna("dictionary_size")
    steps = [rmse.sel(dictionary_size=size, drop=True) for size in rmse.dictionary_size.values]
    falls = lower(steps[-1], steps[0]) and not any(map(lower, steps, steps[1:]))
    return bool(falls), ", ".join(f"{each.mean():.3f}" for each in steps)


def cheaper_than_the_ukf(data, method):
    ours, ukf = (
        1e3 * of(data, "seconds", each) / of(data, "steps_run", each) for each in (method, "ukf_admm")
    )
    return bool(lower(ours, ukf)), f"{ours.mean():.2f} ms; UKF {ukf.mean():.2f}"


def assumptions_hold(data, method):
    norm, worst = (
        of(data, "stability", method).mean(),
        of(data, "irrepresentability", method).max("target").mean(),
    )
    return bool(norm < 1 and worst < 1), f"norm {norm:.3f}, irrepresentability {worst:.2f}"


def oracles_in_order(data, method):
    if method != "gkfa":
        return False, "nan"
    errors = [of(data, "rmse", f"known_topology{name}") for name in ("_pf", "", "_ukf", "_ekf")]
    figures = ", ".join(f"{each.mean():.3f}" for each in errors)
    return all(map(lower, errors, errors[1:])), f"{figures}; PCRLB {data.pcrlb.mean():.3f}"


def steeper_over_snr(data, method):
    def slope(name):
        return -np.polyfit(data.snr_db, 20 * np.log10(of(data, "rmse", name).mean("seed")), 1)[0]

    return slope(method) > slope("ekf_admm") + 0.05, f"{slope(method):.2f}; EKF {slope('ekf_admm'):.2f}"


ONE_RUN = "One trajectory holds too little to identify the graph."
SAME_SOLVER = (
    "With the same solver they are as good: within the filter's uncertainty the dynamics are nearly linear."
)
CONVEX = "Given the states, every method's fit of the graph is convex."
SECTIONS = {
    "Kuramoto oscillators": [
        Claim("kuramoto", "F1 is 0.94 (test: at least 0.9)", between("f1", 0.9), ONE_RUN),
        Claim(
            "kuramoto",
            "AUROC is 0.927 (at least 0.9)",
            between("auroc", 0.9),
            "A regression on filtered states is biased towards the graph that the filter already assumed.",
        ),
        Claim(
            "kuramoto",
            "The weights' relative error is 0.18 (at most 0.2)",
            between("frobenius_error", high=0.2),
            ONE_RUN,
        ),
        Claim(
            "kuramoto",
            "RMSE is 1.45, or 1.65 times a PCRLB of 0.88 (that ratio or less)",
            near_the_bound,
            "Both of the paper's figures are far worse than no filter at 15 dB.",
        ),
        Claim(
            "kuramoto",
            "RMSE is below the UKF's and the EKF's",
            beats("rmse", "ukf_admm", "ekf_admm"),
            SAME_SOLVER,
        ),
        Claim(
            "kuramoto",
            "RMSE is below that of SG-KF and of the linear KF",
            beats("rmse", "sg_kf", "kf_admm"),
            "A better graph lowers the RMSE only once the data can reveal it.",
        ),
        Claim(
            "kuramoto_size", "It leads the EKF and UKF from 10 to 160 nodes", leads_throughout, SAME_SOLVER
        ),
        Claim("kuramoto_snr", "It leads them from 0 to 30 dB", leads_throughout, "As above."),
        Claim(
            "kuramoto",
            "After 200 iterations ADMM is within 8e-4, a hundred times nearer than subgradients",
            converges,
            "The rate depends on how well the sources can be told apart.",
        ),
        Claim(
            "kuramoto_rewiring",
            "After rewiring, its weights' error is 35% below the EKF's",
            beats("frobenius_error", "ekf_admm", factor=1 / 0.65),
            "Here the EKF may forget too.",
        ),
        Claim(
            "kuramoto_forgetting",
            "Under rewiring the best forgetting factor is 0.97 (by the weights' error)",
            best_forgetting,
            "0.97 remembers about 33 steps, far too few to find an edge.",
        ),
        Claim(
            "kuramoto_penalty",
            "F1 falls from the group penalty to l1 to ridge: 0.94, 0.87, 0.72",
            penalties_in_order,
            "`gkfa` takes its edges from the posterior, whatever the penalty. "
            "In Algorithm 1, l1 does as well as the group norm.",
        ),
        Claim(
            "kuramoto_dictionary",
            "RMSE falls as the dictionary grows from 4 to 128",
            falls_with_the_dictionary,
            "A sine needs few functions; more only fit noise.",
        ),
        Claim(
            "kuramoto",
            "A step costs less than the UKF's: 9.6 ms against 21.5",
            cheaper_than_the_ukf,
            "Algorithm 1 carries the covariance of every dictionary function.",
        ),
        Claim(
            "kuramoto",
            "The theory applies: the dynamics contract, and irrepresentability is below 1",
            assumptions_hold,
            "Turning all phases together changes nothing, so the norm cannot be below 1.",
        ),
    ],
    "Particle filters, on cars and genes": [
        Claim(
            "cars",
            "Given the graph, RMSE rises from particles to Koopman to UKF to EKF",
            oracles_in_order,
            "The Kalman filters are all at the bound, and 1,000 particles are too few for 15 dimensions.",
        ),
        Claim(
            "cars",
            "With the graph unknown, its RMSE is below both particle filters'",
            beats("rmse", "pf_1000", "pf_200"),
        ),
        Claim(
            "cars",
            "Its RMSE is below the UKF's and the EKF's too",
            beats("rmse", "ukf_admm", "ekf_admm"),
            SAME_SOLVER,
        ),
        Claim(
            "cars",
            "Its weights' error is below that of 1,000 particles",
            beats("frobenius_error", "pf_1000"),
            CONVEX,
        ),
        Claim(
            "hill_size",
            "Particles collapse beyond 18 genes (at 24, twice its RMSE)",
            beats("rmse", "pf_1000", "pf_200", factor=2, nodes=24),
            "Algorithm 1 is left out at that size for its cost.",
        ),
        Claim(
            "hill_coefficient",
            "At Hill coefficient 10, particles have 3 times its weights' error",
            beats("frobenius_error", "pf_1000", factor=3, hill_coefficient=10),
            CONVEX,
        ),
    ],
    "Recorded data": [
        Claim(
            "ngsim",
            "On US-101 under noise of 1.5 m/s, RMSE is 1.82 (that or less)",
            between("rmse", high=1.82),
            ours="gkfa_online",
        ),
        Claim(
            "ngsim",
            "That is 32% below the EKF's and the UKF's",
            beats("rmse", "ekf_admm", "ukf_admm", factor=1 / 0.68),
            "The noise levels matter far more than the filter, and here all filters get fitted ones.",
            "gkfa_online",
        ),
        Claim(
            "ngsim_snr",
            "RMSE falls by 0.84 dB for each dB of SNR, against the EKF's 0.72 (0.05 steeper)",
            steeper_over_snr,
            "As above.",
            "gkfa_online",
        ),
        Claim(
            "ngsim",
            "It finds the traffic's graph (three of four recorded leaders ranked first)",
            between("leaders_first", 0.75),
            "The data has no true weights, so the printed error of 0.113 cannot be checked.",
        ),
        Claim(
            "dream4",
            "On DREAM4 network 1, AUROC is 0.912 (at least 0.9)",
            between("auroc", 0.9, network=1),
            "The data has 105 samples, not the five times 210 that the paper describes.",
        ),
        Claim("dream4", "F1 there is 0.823 (at least 0.8)", between("f1", 0.8, network=1), "As above."),
    ],
}
