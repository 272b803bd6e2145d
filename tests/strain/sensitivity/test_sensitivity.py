"""Efficiencies and volumes, from tables of a toy search whose true reach has a closed form."""

import numpy as np
import pandas as pd
import pytest

from gwtopo.errors import InputError
from gwtopo.reports.plots.sensitivity import (
    efficiency_figure,
    found_and_missed_figure,
    sensitivity_figures,
)
from gwtopo.strain.sensitivity.efficiency import halves, shares_found
from gwtopo.strain.sensitivity.rates import chosen_rates, parsed_rates
from gwtopo.strain.sensitivity.summary import summarise
from gwtopo.strain.sensitivity.volumes import sensitive_volumes

DAY = 86400
YEAR = 365.25 * DAY
HOURLY = {1.0: "1 an hour"}

# The toy finds what has an SNR above 10. A source's direction gives it a share w of its best SNR,
# with the density 2 w. So the median of w is 0.5 ** 0.5, and the mean of its cube 2 / 5.
THRESHOLD, HORIZON = 10, 1000
SENSITIVE_DISTANCE = HORIZON * 0.4 ** (1 / 3)
BEST_HRSS = 1e-22
HRSS_AT_HALF = BEST_HRSS / 0.5**0.5


def searched(snr, **columns):
    far = np.where(snr > THRESHOLD, 1e-9, np.inf)
    return pd.DataFrame(
        {"time": 1e9 + np.arange(len(snr)), "snr": snr, "far_exclusive": far} | columns
    )


def binaries(rng, distance, reach=1.0, **columns):
    snr = THRESHOLD * HORIZON * reach / distance * np.sqrt(rng.random(len(distance)))
    return searched(snr, distance=distance, **columns)


def bursts(rng, count, by_snr=False):
    response = THRESHOLD / BEST_HRSS * np.sqrt(rng.random(count))
    loudness = 10 ** rng.uniform(-0.5, 1, count)
    hrss = THRESHOLD * loudness / response if by_snr else BEST_HRSS * loudness
    return searched(hrss * response, hrss=hrss)


def volume(table):
    return sensitive_volumes(table, HOURLY, YEAR / 2).iloc[0]


@pytest.mark.parametrize(
    ("text", "per_hour", "words"),
    [
        ("1/month", 1 / 720, "1 a month"),
        (" 10 per Year", 10 / 8766, "10 a year"),
        ("1/100yr", 1 / 876_600, "1 in 100 years"),
        ("1 in 10 years", 1 / 87_660, "1 in 10 years"),
        ("1/century", 1 / 876_600, "1 a century"),
        ("0.1 an hour", 0.1, "0.1 an hour"),
        ("2/s", 7200, "2 a second"),
        ("1e-7Hz", 3.6e-4, "1e-07 Hz"),
    ],
)
def test_rates_as_physicists_write_them(text, per_hour, words):
    assert list(parsed_rates(text).items()) == [(pytest.approx(per_hour), words)]


@pytest.mark.parametrize("text", [1, "1e-7", "0/day", "1/0 days", "1/fortnight", "", "1e999/day"])
def test_a_rate_without_a_unit_or_a_size_is_refused(text):
    with pytest.raises(InputError, match="is no false-alarm rate"):
        parsed_rates(text)


def test_a_rate_is_given_only_by_a_background_that_reaches_it():
    days = np.array([100, 31, 29, 0.01])
    injections = pd.DataFrame({"snr": 11.0, "far_exclusive": 1 / (days * DAY)})
    shares = shares_found(injections, chosen_rates(None, 100 * DAY))
    assert shares["share"].tolist() == [0.5, 0.75, 0.75, 1.0]
    assert list(chosen_rates(None, 29 * DAY)) == [0.1, 1, 10]
    with pytest.raises(InputError, match="29 days cannot tell 1 a month"):
        chosen_rates(["1/day", "1/month"], 29 * DAY)


def test_each_injection_is_in_one_range():
    table = searched(np.array([0, 0.5, 1, 4, 4.1, 100, 2000]))
    shares = shares_found(table, HOURLY)
    ranges = shares[["snr_from", "snr_to", "injected"]].to_numpy().tolist()
    assert ranges == [[0, 1, 2], [1, 4, 2], [4, 5, 1], [50, 100, 1], [100, np.inf, 1]]
    table = bursts(np.random.default_rng(0), 500)
    for row in shares_found(table, HOURLY, "hrss").itertuples():
        own = table[table["hrss"].between(row.hrss_from, row.hrss_to)]
        assert (row.injected, row.share) == (len(own), np.mean(own["snr"] > THRESHOLD))


@pytest.mark.parametrize("by_snr", [False, True])
def test_the_hrss_at_half_and_its_interval(by_snr):
    rng = np.random.default_rng(1)
    fits = pd.concat(halves(bursts(rng, 400, by_snr), HOURLY, "hrss") for _ in range(40))
    assert fits["hrss"].mean() / HRSS_AT_HALF == pytest.approx(1, abs=0.035)
    assert np.mean((fits["low"] < HRSS_AT_HALF) & (fits["high"] > HRSS_AT_HALF)) >= 0.85


def test_a_standard_shape_whose_range_follows_drifting_noise_has_an_hrss_at_half():
    rng = np.random.default_rng(12)
    table = bursts(rng, 5000)
    table["hrss"] *= np.exp(rng.normal(0, 0.15, 5000))
    (half,) = halves(table.assign(by_volume=False), HOURLY, "hrss")["hrss"]
    assert half / HRSS_AT_HALF == pytest.approx(1, abs=0.08)


def test_the_distance_at_half_and_each_shape_by_itself():
    rng = np.random.default_rng(2)
    distance = rng.uniform(50, 2500, 4000)
    reach = rng.choice([1, 2], 4000)
    table = binaries(rng, distance, reach, shape=np.where(reach == 1, "near", "far"))
    fits = halves(table, HOURLY, "distance", "shape").set_index("shape")
    expected = {"far": 2 * HORIZON * 0.5**0.5, "near": HORIZON * 0.5**0.5}
    assert fits["distance"].to_dict() == pytest.approx(expected, rel=0.1)
    assert (fits["low"] < fits["distance"]).all()
    assert (fits["distance"] < fits["high"]).all()


LAWS = {
    "volume": lambda rng: 1200 * rng.random(600) ** (1 / 3),
    "uniform": lambda rng: rng.uniform(100, 1500, 600),
    "logarithmic": lambda rng: 10 ** rng.uniform(1.5, 3.5, 600),
    "grid": lambda rng: np.repeat(np.linspace(100, 1200, 20), 30),
}


@pytest.mark.parametrize("law", LAWS)
def test_the_sensitive_distance_for_any_law_of_distances(law):
    rng = np.random.default_rng(11)  # one fair set in 370 is refused, and none of these
    fits = pd.DataFrame([volume(binaries(rng, LAWS[law](rng))) for _ in range(25)])
    assert fits["distance"].mean() == pytest.approx(SENSITIVE_DISTANCE, rel=0.015)
    holds = (fits["distance_low"] < SENSITIVE_DISTANCE) & (
        fits["distance_high"] > SENSITIVE_DISTANCE
    )
    assert holds.mean() >= 0.84
    spread = (fits["distance_high"] - fits["distance_low"]).mean() / 3.92
    assert 0.6 < fits["distance"].std() / spread < 1.4
    assert not fits["is_limit"].any()
    first = fits.iloc[0]
    assert first["volume"] == pytest.approx(4 * np.pi / 3 * first["distance"] ** 3)
    assert first["volume_time_high"] == pytest.approx(first["volume_high"] / 2)


def test_sources_that_are_drawn_by_chirp_distance():
    rng = np.random.default_rng(4)
    chirp_mass = rng.uniform(5, 40, 5000)
    reach = (chirp_mass / (1.4 / 2**0.2)) ** (5 / 6)
    table = binaries(rng, reach * rng.uniform(50, 1300, 5000), reach, chirp_mass=chirp_mass)
    expected = SENSITIVE_DISTANCE * np.mean(reach**3) ** (1 / 3)
    assert volume(table)["distance"] == pytest.approx(expected, rel=0.045)  # four times its error


@pytest.mark.parametrize("span", [(50, 700), (700, 1500)])
def test_sources_that_span_too_little_give_a_lower_limit(span):
    rng = np.random.default_rng(5)
    table = binaries(rng, rng.uniform(*span, 1000))
    assert volume(table)["is_limit"]
    assert volume(table)["distance"] < SENSITIVE_DISTANCE
    assert summarise(table, YEAR, DAY, "1/hour").tables[-1].rows[0][2].startswith("> ")


def test_without_its_faint_sources_a_set_needs_weights_that_are_volumes():
    rng = np.random.default_rng(6)
    table = binaries(rng, 2000 * rng.random(20_000) ** (1 / 3)).query("snr > 6")
    for measure in (volume, lambda table: halves(table, HOURLY, "distance")):
        with pytest.raises(InputError, match="not alike at each distance"):
            measure(table)
    assert "No sensitive volume is given" in str(summarise(table, YEAR, DAY))

    weighted = table.assign(weight=2000**3 / 20_000)
    expected = weighted.query(f"snr > {THRESHOLD}")["weight"].sum() ** (1 / 3)
    assert volume(weighted)["distance"] == pytest.approx(expected)
    assert expected == pytest.approx(SENSITIVE_DISTANCE, rel=0.03)
    for weight in (1, 1 / len(table), weighted["weight"] * 4 * np.pi / 3):
        with pytest.raises(InputError, match="does not give each source a volume"):
            volume(table.assign(weight=weight))


def test_weights_without_the_faint_sources_give_an_honest_interval_or_a_limit():
    rng = np.random.default_rng(9)
    draws = [binaries(rng, 2000 * rng.random(4000) ** (1 / 3), weight=2e6) for _ in range(40)]
    fits = pd.DataFrame([volume(table.query("snr > 8.5")) for table in draws])
    assert (
        np.mean(
            abs(fits["distance"] - SENSITIVE_DISTANCE) < fits["distance_high"] - fits["distance"]
        )
        >= 0.85
    )
    assert not fits["is_limit"].any()
    assert volume(draws[0].query("snr > 13"))["is_limit"]
    with pytest.raises(InputError, match="needs 50 sources"):
        volume(draws[0].query("snr > 8.5").drop(columns="weight")[:30])


def test_sources_in_one_direction_give_a_distance_and_no_volume():
    rng = np.random.default_rng(10)
    table = binaries(rng, rng.uniform(100, 1500, 200))
    anywhere = table.assign(ra=rng.uniform(0, 6.28, 200), dec=np.arcsin(rng.uniform(-1, 1, 200)))
    aimed = table.assign(ra=rng.normal(0, 0.1, 200) % (2 * np.pi), dec=0.4)
    assert volume(anywhere)["volume"] == volume(table)["volume"]
    assert volume(aimed)["distance"] == volume(table)["distance"]
    assert volume(aimed).filter(like="volume").isna().all()
    assert np.isnan(volume(anywhere.assign(dec=anywhere["dec"].abs()))["volume"])
    assert summarise(aimed, YEAR, DAY).tables[-1].header[-1] == "Mpc"


def test_what_a_set_lacks_is_named():
    table = bursts(np.random.default_rng(7), 100)
    with pytest.raises(InputError, match="have no distance"):
        volume(table)
    with pytest.raises(InputError, match="Did you mean 'hrss'"):
        shares_found(table, HOURLY, "hrs")
    for measure in (shares_found, halves):
        with pytest.raises(InputError, match="would flatter the search"):
            measure(table.assign(by_volume=True), HOURLY, "hrss")


def test_the_figures_show_every_injection():
    rng = np.random.default_rng(8)
    table = bursts(rng, 200).assign(shape=rng.choice(["a$", "b$"], 200))
    axes = found_and_missed_figure(table, HOURLY).axes[0]
    found, missed = (dots.get_offsets()[:, 1].tolist() for dots in axes.collections)
    assert found == table.query(f"snr > {THRESHOLD}")["hrss"].tolist()
    assert len(found) + len(missed) == 200
    lines = efficiency_figure(table, HOURLY, "hrss", "shape").axes[0].lines
    assert [line.get_label() for line in lines] == [r"a\$, 1 an hour", r"b\$, 1 an hour"]
    assert len(sensitivity_figures(table, YEAR)) == 3
    assert sensitivity_figures(table, 60) == []
