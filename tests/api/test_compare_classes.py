"""In compare(), a term stands for its coefficient in every latent class."""

import pytest
from support import small_panel

from panelfrontier import compare, fit

pytestmark = pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
CAPITAL = ["class1_log(k)", "class2_log(k)"]


@pytest.fixture(scope="module")
def fits():
    data = small_panel().assign(late=lambda d: d.year > 2002)
    classes = fit("y ~ log(k) + log(m) + C(late) | firm", data, classes=2, starts=2)
    return {"within": fit("y ~ log(k) + log(m) | firm + late", data), "classes": classes}


def test_keep_drop_and_order(fits):
    assert list(compare(fits, keep=["np.log(k)"]).params.index) == ["log(k)", *CAPITAL]
    assert list(compare([fits["classes"]], keep="log(k)").params.index) == CAPITAL
    assert list(compare(fits, keep="class2_log(k)").params.index) == CAPITAL[1:]
    assert list(compare(fits, order="log(m)").params.index[:3]) == ["log(m)", "class1_log(m)", "class2_log(m)"]
    assert not compare(fits, drop=["log(k)", "C(late)"]).params.index.str.contains(r"log\(k\)|late").any()


def test_a_label_reaches_every_class(fits):
    table = compare([fits["classes"]], rename={"log(k)": "Capital", "const": "Level"}, keep=["Capital", "Level"])
    labels = [row[0] for row in table.summary.tables[0].data[1:9:2]]
    assert labels == ["class1: Level", "class1: Capital", "class2: Level", "class2: Capital"]


def test_dummies_in_each_class_count_as_effects(fits):
    assert ["late fixed effects", "Yes", "Yes"] in compare(fits).summary.tables[0].data


def test_a_column_that_only_looks_like_a_class_is_left_alone():
    res = fit("y ~ k + class1_k", small_panel().assign(class1_k=lambda d: d.m))
    assert list(compare([res], keep="k").params.index) == ["k"]
