"""The whole call, from a DataFrame and a formula to standard errors, beside linearmodels, pyfixest and fereg."""

import warnings
from functools import partial

import fereg
import linearmodels
import numpy as np
import pandas as pd
import pyfixest
from timing import TERMS, describe_machine, in_turns, large_panel, show

import panelfrontier

RICE_INPUTS = "np.log(seed) + np.log(urea) + np.log(phosphate + 1) + np.log(totlabor) + np.log(size)"


def ours(model, formula, data, **options):
    res = model.from_formula(formula, data).fit(**options)
    return res.params, res.bse


def with_linearmodels(model, formula, data, **options):
    res = model.from_formula(formula, data).fit(**options)
    return res.params, res.std_errors


def with_fixest(package, formula, data, vcov):
    res = package.feols(formula, data, vcov=vcov)
    return res.coef(), res.se()


def within_jobs(left: str, data: pd.DataFrame, keys=("firm", "year"), two_way=False, clustered=False):
    """Linearmodels is given its index ready made."""
    formula = f"{left} | {' + '.join(keys[: 1 + two_way])}"
    effects = f"{left} + EntityEffects{' + TimeEffects' * two_way}"
    options = {"cov_type": "clustered", "cluster_entity": True} if clustered else {}
    vcov = {"CRV1": keys[0]} if clustered else "iid"
    return {
        "panelfrontier": partial(ours, panelfrontier.PanelOLS, formula, data, **options),
        "linearmodels": partial(
            with_linearmodels, linearmodels.PanelOLS, effects, data.set_index(list(keys)), **options
        ),
        "pyfixest": partial(with_fixest, pyfixest, formula, data, vcov),
        "fereg": partial(with_fixest, fereg, formula, data, vcov),
    }


def main() -> None:
    warnings.simplefilter("ignore")
    describe_machine("linearmodels", "pyfixest", "fereg")
    data, left = large_panel(1_000_000), f"y ~ {TERMS}"
    untidy = data.assign(firm="firm " + data.firm.astype(str)).sample(frac=1, random_state=0).reset_index(drop=True)
    random = {
        "panelfrontier": partial(ours, panelfrontier.RandomEffects, f"{left} | firm", data),
        "linearmodels": partial(
            with_linearmodels, linearmodels.RandomEffects, f"y ~ 1 + {TERMS}", data.set_index(["firm", "year"])
        ),
    }
    rice = within_jobs(f"np.log(goutput) ~ {RICE_INPUTS}", panelfrontier.datasets.rice_farms(), ("id", "season"))
    others = {"linearmodels": 10, "pyfixest": 3}
    cases = [
        ("Within", within_jobs(left, data), {"linearmodels": 15, "pyfixest": 6, "fereg": 0.5}, 3),
        ("Within, clustered errors", within_jobs(left, data, clustered=True), others, 3),
        ("Within, two-way effects", within_jobs(left, data, two_way=True), others, 3),
        ("Within, shuffled with text labels", within_jobs(left, untidy), others, 3),
        ("Random effects", random, {"linearmodels": 10}, 3),
        ("Within, rice farms", rice, {"linearmodels": 8}, 15),
    ]
    peers, rows = ["linearmodels", "pyfixest", "fereg"], []
    for name, jobs, targets, repeats in cases:
        answer = jobs["panelfrontier"]()
        for peer, job in jobs.items():
            params, errors = job()
            np.testing.assert_allclose(params, answer[0], rtol=1e-7, err_msg=f"{name}: {peer}")
            # The packages' small-sample factors for clusters differ in the fifth digit.
            np.testing.assert_allclose(errors, answer[1], rtol=2e-5, err_msg=f"{name}: {peer}")
        times = dict(zip(jobs, in_turns(list(jobs.values()), repeats=repeats), strict=True))
        ratios = {peer: times[peer] / times["panelfrontier"] for peer in peers if peer in times}
        cells = [
            f"{ratios[p]:.1f}" + (f" ({targets[p]})" if p in targets else "") if p in ratios else "" for p in peers
        ]
        missed = [peer for peer, target in targets.items() if ratios[peer] < target]
        rows.append([name, f"{1000 * times['panelfrontier']:.1f}", *cells, ", ".join(missed)])
    show("Times as fast as each peer (target), once the answers agree", ["Job", "Our ms", *peers, "Missed"], rows)


if __name__ == "__main__":
    main()
