"""The shares of injections that are found, from a table whose rates are known."""

import numpy as np
import pandas as pd

from gwtopo.reports.plots.search import efficiency_figure
from gwtopo.strain.efficiency import shares_found

DAY = 86400


def test_one_a_month_is_given_only_by_a_background_that_reaches_it():
    days = np.array([100, 31, 29, 0.01])
    injections = pd.DataFrame({"snr": 11.0, "far_exclusive": 1 / (days * DAY)})
    shares = shares_found(injections, 100 * DAY)
    assert shares["share"].tolist() == [0.5, 0.75, 0.75, 1.0]
    assert efficiency_figure(shares).axes[0].lines[0].get_label() == "1 a month"
    assert shares_found(injections, 29 * DAY)["far_per_hour"].tolist() == [0.1, 1, 10]
