import pandas as pd

from gwtopo.reports.plots.sweep import sweep_figure


def drawn(**settings):
    table = pd.DataFrame(settings).assign(auc=[0.6, 0.7, 0.8, 0.9], low=0.5, high=1.0)
    (axes,) = sweep_figure(table, list(settings)).axes
    return axes


def test_numbers_are_joined_in_their_order_with_a_line_for_each_other_value():
    axes = drawn(cost=[100, 1, 1, 100], _kind=["a", "a", "$b$", "$b$"])
    lines = [line.get_xydata().tolist() for line in axes.lines]
    assert lines == [[[1, 0.7], [100, 0.6]], [[1, 0.8], [100, 0.9]]]
    assert axes.get_xscale() == "log"
    assert [text.get_text() for text in axes.get_legend().texts] == ["_kind = a", r"_kind = \$b\$"]


def test_other_values_stand_apart_in_the_order_given():
    axes = drawn(epsilon=["plateau", 0.1, [20, 110], True])
    names = [label.get_text() for label in axes.get_xticklabels()]
    assert names == ["plateau", "0.1", "[20, 110]", "True"]
    assert axes.lines[0].get_linestyle() == "None"
