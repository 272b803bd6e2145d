"""The methods of a `Search` that tell how far it reaches, from its injections."""

from typing import TYPE_CHECKING

import pandas as pd

from gwtopo.errors import InputError, require_choice
from gwtopo.strain.results import Results
from gwtopo.strain.sensitivity.efficiency import halves, shares_found
from gwtopo.strain.sensitivity.rates import RateChoice, Rates, chosen_rates
from gwtopo.strain.sensitivity.summary import Summary, summarise
from gwtopo.strain.sensitivity.volumes import sensitive_volumes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class InjectionResults(Results):
    """`Search` extends these."""

    def efficiency(
        self,
        name: str | None = None,
        *,
        against: str = "snr",
        by: str | None = None,
        far: RateChoice = None,
    ) -> pd.DataFrame:
        """The share of the injections that were found, by amplitude and exclusive false-alarm rate.

        Parameters
        ----------
        name : str, optional
            One of `injection_sets`. By default the latest.
        against : str
            ``"snr"``, ``"hrss"``, ``"distance"``, or any other column of numbers.
        by : str, optional
            A column, such as ``"shape"``, whose values are each taken by themselves.
        far : str or list of str, optional
            False-alarm rates, such as ``"1/year"``, ``"1/100 years"`` or ``"1e-7 Hz"``. By default
            one a month, and 0.1, 1 and 10 an hour, less any that the background cannot tell.

        Returns
        -------
        DataFrame
            ``far_per_hour``, the range (``snr_from`` and ``snr_to``, or those of `against`), the
            number ``injected``, the ``share`` found, and the ends ``low`` and ``high`` of its 95 %
            interval.

        Raises
        ------
        InputError
            If there are no such injections, or the background cannot tell a rate in `far`.
        """
        return shares_found(self._injected(name), self._rates(far), against, by)

    def sensitivity(
        self,
        name: str | None = None,
        *,
        against: str = "snr",
        by: str | None = None,
        far: RateChoice = None,
    ) -> pd.DataFrame:
        """The network SNR, hrss or distance at which half of the injections were found.

        Parameters
        ----------
        name, by, far
            As for `efficiency`.
        against : str
            ``"snr"``, ``"hrss"``, ``"distance"`` or ``"chirp_distance"``.

        Returns
        -------
        DataFrame
            ``far_per_hour``, the value under the name `against`, and the ends ``low`` and ``high``
            of its 95 % interval. A row is left out unless five were found, and five missed.

        Raises
        ------
        InputError
            As for `efficiency`, or if the way in which the sources were drawn would bias it.
        """
        return halves(self._injected(name), self._rates(far), against, by)

    def sensitive_volume(self, name: str | None = None, *, far: RateChoice = None) -> pd.DataFrame:
        """The volume in which the search finds the population that was injected.

        Parameters
        ----------
        name, far
            As for `efficiency`.

        Returns
        -------
        DataFrame
            ``far_per_hour``, the number ``found``, the sensitive ``distance`` in Mpc, the
            ``volume`` in Mpc³ and the ``volume_time`` in Mpc³ years. Each has the ends of its 95 %
            interval, such as ``distance_low`` and ``distance_high``. With ``is_limit``, they are
            lower limits. A rate is left out unless five were found. Sources that
            lie in one direction give a distance alone.

        Raises
        ------
        InputError
            As for `sensitivity`, or if the sources have no distances.
        """
        return sensitive_volumes(self._injected(name), self._rates(far), self.live_time)

    def sensitivity_summary(self, name: str | None = None, *, far: RateChoice = None) -> Summary:
        """What ``gwtopo sensitivity`` prints. Print it.

        Parameters
        ----------
        name, far
            As for `efficiency`.
        """
        return summarise(self._injected(name), self.deepest_time, self.live_time, far)

    def plot_efficiency(
        self,
        name: str | None = None,
        *,
        against: str = "snr",
        by: str | None = None,
        far: RateChoice = None,
    ) -> "Figure":
        """Draw the `efficiency`, with its 95 % bands.

        Parameters
        ----------
        name, against, by, far
            As for `efficiency`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from gwtopo.reports.plots.sensitivity import efficiency_figure

        return efficiency_figure(self._injected(name), self._rates(far), against, by)

    def plot_injections(
        self,
        name: str | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        far: RateChoice = None,
    ) -> "Figure":
        """Draw the found and the missed, each marked by the lowest rate at which it is found.

        Parameters
        ----------
        name, far
            As for `efficiency`.
        x, y : str, optional
            Columns. By default the chirp mass or else the time, and the distance, hrss or SNR.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from gwtopo.reports.plots.sensitivity import found_and_missed_figure

        return found_and_missed_figure(self._injected(name), self._rates(far), x, y)

    def _injected(self, name: str | None) -> pd.DataFrame:
        if self.injections is None:
            raise InputError(
                "this search has no injections; search again with --inject or --injections, "
                "or in Python with inject=True"
            )
        if name is None:
            return self.injections
        require_choice("set of injections", name, self.injection_sets)
        return self.injection_sets[name]

    def _rates(self, far: RateChoice) -> Rates:
        return chosen_rates(far, self.deepest_time)
