import numpy as np
import pytest
from scipy.special import logsumexp

from gwtopo.errors import InputError
from gwtopo.events.analysis import Analysis
from gwtopo.events.settings.presets import load_config
from gwtopo.io.spectra import g2net_spectrum


@pytest.mark.parametrize("preset", ["g2net", "paper"])
def test_it_equals_its_definition_term_by_term(preset):
    analysis = Analysis(load_config(preset).with_baselines(), g2net_spectrum())
    batch = analysis.transform(analysis.probe(2))
    series = analysis["matched_filter"].series
    expected = []
    for event in batch.correlations:
        first, second = (series.mixing @ event)[:2]
        times = series.margin + np.arange(series.times)
        a = first[:, times, None]
        b = second[:, times[:, None] + np.arange(-6, 7)]  # 10 ms at 640 Hz
        power = (np.abs(a - b) ** 2 + 0.4 * np.abs(a + b) ** 2).max(axis=2) / 4
        expected.append(logsumexp(0.8 * power, b=series.weights[:, None] / series.times))
    found = analysis.measure([batch])["baseline_matched_filter"]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert np.mean(np.abs(first) ** 2) == pytest.approx(2, rel=0.3)


def test_it_shares_the_series_of_the_bayes_factor():
    analysis = Analysis(load_config("g2net").with_baselines(), g2net_spectrum())
    assert analysis["matched_filter"].series is analysis["bayes"].factor.series


@pytest.mark.parametrize(("rate", "duration"), [(20, 30), (48000, 0.005)])
def test_events_that_cannot_hold_a_template_do_not_get_it(rate, duration):
    data = {"detectors": ["A", "B"], "sample_rate": rate, "duration": duration}
    settings = {"base": "series", "data": data}
    assert load_config(settings).with_baselines().extras.baselines == ("excess_power",)
    with pytest.raises(InputError, match="needs events of"):
        load_config(settings | {"extras.baselines": ["matched_filter"]})
