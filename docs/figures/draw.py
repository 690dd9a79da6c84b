"""Draw the manual's figures, with the calls that its pages show: make figures."""

import warnings
from pathlib import Path

import matplotlib

import panelfrontier as pfr

matplotlib.use("Agg")
warnings.simplefilter("ignore")
rice = pfr.datasets.rice_farms()
frontier = "log(goutput) ~ log(seed) + log(urea) + log(phosphate + 1) + log(totlabor) + log(size) | id"
within = pfr.fit(frontier, rice)
translog = "log(goutput) ~ translog(log(size), log(seed), log(totlabor)) | id"
four = pfr.fit(translog, rice, time="season", heterogeneity="random", persistent=True)
growth = pfr.fit("log(goutput) ~ translog(log(size), log(totlabor)) | id + season", rice, decay=True).productivity()
FIGURES = {
    "densities": lambda: pfr.efficiency_table({m: within.efficiency(m) for m in ["max", "kernel", "bayes"]}).plot(),
    "ranking": lambda: within.efficiency("bayes").plot(of="efficiency"),
    "over_time": lambda: four.efficiency().plot("time"),
    "smooth": lambda: pfr.fit("log(goutput) ~ log(seed) + s(log(size)) | id", rice).plot_smooth(),
    "productivity": growth.plot,
}
for name, draw in FIGURES.items():
    draw().figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=90)
