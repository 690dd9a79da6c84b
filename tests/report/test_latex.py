"""Tables for a paper: one table, within the text, with readable labels."""

import shutil
import subprocess

import pytest

import panelfrontier as pfr
from panelfrontier.report.labels import relabel

TRANSLOG = "log(goutput) ~ translog(log(size), log(seed), log(urea), log(totlabor)) | id"


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("I(0.5 * np.log(k)^2)", "½ Capital²"),
        ("log(k):year", "Capital \u00d7 year"),
        ("C(region, Treatment('a'))[T.b]", "Region: b"),
        ("lag(log(k), 2)", "Capital, lag 2"),
        ("  ln_sigma2_u_log(k)", "  ln_sigma2_u: Capital"),
        ("log(k2)", "log(k2)"),
    ],
)
def test_labels_reach_the_terms_made_from_a_term(term, label):
    assert relabel(term, {"log(k)": "Capital", "region": "Region"}) == label


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
def test_captioned_tables_fit_an_article(tmp_path):
    rice = pfr.datasets.rice_farms()
    fits = [pfr.fit(TRANSLOG, rice, distribution=name) for name in ("half-normal", "exponential")]
    fits.append(pfr.fit(TRANSLOG, rice, cov_type="clustered"))
    tables = [pfr.compare(fits), fits[0].summary(), fits[2].summary(), fits[0].efficiency().report()]
    parts = [table.as_latex("50% & more", f"tab:{j}") for j, table in enumerate(tables)]
    assert [part.count(r"\caption") for part in parts] == [1] * 4 and "begin{longtable}" in parts[-1]
    body = "\n".join(parts)
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs,longtable}}\begin{{document}}{body}\end{{document}}"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
        errors="replace",
    )
    assert not run.returncode and "Overfull" not in run.stdout and "too large" not in run.stdout, run.stdout
