"""A tour of the package on 171 Indonesian rice farms: python -m panelfrontier."""

import textwrap

from panelfrontier import PanelOLS, datasets

FRONTIER = "log(goutput) ~ log(seed) + log(urea) + log(phosphate + 1) + log(totlabor) + log(size) | id"


def show(heading: str, result: object, reading: str) -> None:
    print(f"\n{heading}\n{'=' * len(heading)}\n\n{result}\n\n{textwrap.fill(reading, 88)}")


def main() -> None:
    rice = datasets.rice_farms()
    print(f"171 Indonesian rice farms over 6 seasons, with the frontier\n{FRONTIER}")

    res = PanelOLS.from_formula(FRONTIER, rice).fit()
    show(
        "The production function",
        res.summary(),
        f"Each slope is an elasticity: 1% more land gives {res.params['log(size)']:.2f}% more rice. "
        f"The slopes add up to {res.params.sum():.2f}, close to constant returns to scale.",
    )
    show(
        "Fixed or random effects?",
        res.hausman(),
        "A small p-value says that the farms' effects are correlated with their inputs, so the fixed-effects "
        "fit is the one to trust.",
    )
    best = res.efficiency("max")
    show(
        "Efficiency, by distance to the best farm",
        best.summary(),
        f"Inefficiency is the shortfall in log output. The average farm seems to grow {best.efficiency.mean():.0%} "
        "of what the best one would with the same inputs.",
    )


if __name__ == "__main__":
    main()
