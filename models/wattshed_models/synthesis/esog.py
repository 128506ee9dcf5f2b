"""Model one home's load as an enveloped sum of Gaussians (ESoG), for each season and weekday.

The source is Ritchie, Engelbrecht and Booysen, *A data-driven household electricity synthesiser for South
Africa using enveloped sum of Gaussians*, section 3. Each measured peak becomes a Gaussian, and the peaks are
clustered by time of day. A synthetic day starts as the *envelope* of peaks drawn from those clusters, which
is their maximum at each time. A *floor* of background load then raises the day to a randomly drawn energy.

A *slot* is one of a day's equal intervals, such as a half hour. A *score* is a value of a standard normal
variable, through which two draws are correlated.

Unless ``as_published`` is set, four things differ from the paper. Their constants are our own choices.

- Peaks are split into tall, middling and short ones before they are clustered by time.
- Height and width are jointly log-normal, with the same means and deviations, so no draw is negative.
- The day's energy follows its measured quantiles. The peaks are scaled down to fit it, above a constant
  standby load.
- A gain for each season and slot removes the bias that remains in the mean day.
"""

import msgspec
import numpy as np
from scipy.special import ndtri

from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.state import Floats, State
from wattshed_models.synthesis.days import Dates, DayTable
from wattshed_models.synthesis.envelope import with_floor
from wattshed_models.synthesis.peaks import MIN_WIDTH_SLOTS, Peaks, cluster_by_time, fit_peaks
from wattshed_models.synthesis.quantiles import at_quantile, quantile_table, stratified_uniforms

#: A season and weekday with fewer measured days than this is fitted to similar days as well.
_MIN_DAYS = 4
#: The heights that divide short, middling and tall peaks, as shares of the mean daily peak.
_HEIGHT_SPLITS = (0.2, 0.6)
#: The number of quantiles by which the distribution of daily energy is stored.
_ENERGY_QUANTILE_COUNT = 16
#: The standby load takes at most this share of a day's energy.
_MAX_STANDBY_SHARE = 0.8
# The gains are fitted on trial synthetic days. These are the number of such days for each weekday, the number
# of fitting passes, and the lowest and highest gain allowed.
_TRIAL_DAYS = 100
_GAIN_PASSES = 3
_GAIN_LIMITS = (0.25, 4.0)
#: No synthetic slot exceeds this multiple of the season's highest measured slot.
_MAX_SHARE_OF_HIGHEST = 1.1
#: A fitted correlation is kept short of 1 and -1, so that neither quantity wholly determines the other.
_MAX_CORRELATION = 0.99
#: Keeps a divisor above zero.
_TINY = 1e-12


class BivariateNormals(State):
    """Joint distributions of two quantities. Each array has a row for each distribution."""

    #: The means and the standard deviations have a column for each quantity.
    means: np.ndarray
    deviations: np.ndarray
    correlations: np.ndarray

    @classmethod
    def fit(cls, samples: list[Floats]) -> "BivariateNormals":
        """Fit a distribution to each sample, which has a row for each quantity.

        A quantity that never varies gets a correlation of zero.
        """
        means = np.array([sample.mean(axis=1) for sample in samples]).reshape(-1, 2)
        deviations = np.array([sample.std(axis=1) for sample in samples]).reshape(-1, 2)
        covariances = np.array([(first * second).mean() for first, second in samples]) - means.prod(axis=1)
        correlations = covariances / (deviations.prod(axis=1) + _TINY)
        correlations = np.clip(correlations, -_MAX_CORRELATION, _MAX_CORRELATION)
        return cls(means=means, deviations=deviations, correlations=correlations)

    def sample(self, rows: np.ndarray, rng: np.random.Generator, *, log_normal: bool) -> Floats:
        """Draw a pair from the distribution that each element of ``rows`` names, along a new last axis.

        With ``log_normal``, the draws are positive and have the same means and deviations.
        """
        scores = rng.standard_normal((*rows.shape, 2))
        scores[..., 1] = _correlated_score(scores[..., 0], self.correlations[rows], noise=scores[..., 1])
        if not log_normal:
            return self.means[rows] + self.deviations[rows] * scores
        log_deviations = np.sqrt(np.log1p((self.deviations / self.means) ** 2))[rows]
        return self.means[rows] * np.exp(log_deviations * scores - log_deviations**2 / 2)


class DayModel(State):
    """The model of one season and weekday. The first four fields have a row for each cluster of peaks."""

    #: The probability that a day has at most 0, 1, 2 and so on of the cluster's peaks. ``name=`` is the
    #: field's key in saved models.
    count_cdf: np.ndarray = msgspec.field(name="count_chances")
    #: The normal distribution of a peak's time, in slots.
    time_means: np.ndarray
    time_deviations: np.ndarray
    heights_and_widths: BivariateNormals
    #: One distribution, of the energy in a day's peaks and the energy of the whole day.
    energies: BivariateNormals
    #: A quantile table of the energy of the whole day.
    total_quantiles_kwh: np.ndarray
    #: The median of the days' lowest slots.
    standby_kwh: float

    @classmethod
    def fit(
        cls, kwh: Floats, *, peaks: Peaks, peaks_kwh: Floats, height_splits: tuple[float, ...]
    ) -> "DayModel":
        """Fit to a table of day by slot, given those days' peaks and the energy in each day's envelope."""
        day_count, slots = kwh.shape
        day, column = np.nonzero(peaks.heights)
        times, heights, widths = (values[day, column] for values in peaks)

        mean_daily_peak_kwh = kwh.max(axis=1).mean()
        height_class = np.searchsorted(np.multiply(height_splits, mean_daily_peak_kwh), heights)
        clusters = []  # Each is an array of indices of peaks.
        for class_number in np.unique(height_class):
            members = np.flatnonzero(height_class == class_number)
            labels, unwrapped_times = cluster_by_time(times[members], slots)
            times[members] = unwrapped_times
            clusters += [members[labels == label] for label in range(labels.max() + 1)]

        daily_counts = np.array([np.bincount(day[cluster], minlength=day_count) for cluster in clusters])
        daily_counts = daily_counts.reshape(-1, day_count)
        total_kwh = kwh.sum(axis=1)
        return cls(
            count_cdf=(daily_counts[:, :, None] <= np.arange(daily_counts.max(initial=0))).mean(axis=1),
            time_means=np.array([times[cluster].mean() for cluster in clusters]),
            time_deviations=np.array([times[cluster].std() for cluster in clusters]),
            heights_and_widths=BivariateNormals.fit(
                [np.stack([heights[cluster], widths[cluster]]) for cluster in clusters]
            ),
            energies=BivariateNormals.fit([np.stack([peaks_kwh, total_kwh])]),
            total_quantiles_kwh=quantile_table(total_kwh, _ENERGY_QUANTILE_COUNT),
            standby_kwh=float(np.median(kwh.min(axis=1))),
        )

    def sample_as_published(self, days: int, floor_shape: Floats, rng: np.random.Generator) -> Floats:
        """Draw days by the paper's method, in kWh by day and slot."""
        envelope_kwh = self._sample_peaks(days, rng, log_normal=False).envelope(len(floor_shape))
        peaks_mean_kwh, total_mean_kwh = self.energies.means[0]
        peaks_deviation_kwh, total_deviation_kwh = self.energies.deviations[0]
        peaks_score = (envelope_kwh.sum(axis=1) - peaks_mean_kwh) / (peaks_deviation_kwh or np.inf)
        total_score = self._sample_total_score(peaks_score, rng)
        return with_floor(
            envelope_kwh, floor_shape, totals=total_mean_kwh + total_deviation_kwh * total_score
        )

    def sample(self, days: int, floor_shape: Floats, rng: np.random.Generator) -> Floats:
        """Draw days by our variant of the method, in kWh by day and slot, before the season's gains."""
        slots = len(floor_shape)
        envelope_kwh = self._sample_peaks(days, rng, log_normal=True).envelope(slots)
        peaks_score = ndtri(stratified_uniforms(envelope_kwh.sum(axis=1), rng))
        total_score = self._sample_total_score(peaks_score, rng)
        total_kwh = at_quantile(self.total_quantiles_kwh, stratified_uniforms(total_score, rng))

        # The parts of the peaks above the standby load are scaled down if together they would exceed the
        # day's total.
        standby_kwh = np.minimum(self.standby_kwh, _MAX_STANDBY_SHARE * total_kwh / slots)
        above_standby_kwh = np.maximum(envelope_kwh - standby_kwh[:, None], 0)
        available_kwh = total_kwh - slots * standby_kwh
        peak_scale = np.minimum(available_kwh / np.maximum(above_standby_kwh.sum(axis=1), _TINY), 1)
        scaled_kwh = standby_kwh[:, None] + peak_scale[:, None] * above_standby_kwh
        return with_floor(scaled_kwh, floor_shape, totals=total_kwh)

    def _sample_peaks(self, days: int, rng: np.random.Generator, *, log_normal: bool) -> Peaks:
        # There is a column for each peak that a cluster can have: its first, its second and so on. One
        # uniform number for each day and cluster decides how many of them are present.
        cluster, peak_number = np.nonzero(self.count_cdf < 1)
        uniform = rng.random((days, len(self.time_means)))
        is_present = uniform[:, cluster] > self.count_cdf[cluster, peak_number]
        rows = np.broadcast_to(cluster, is_present.shape)
        sizes = self.heights_and_widths.sample(rows, rng, log_normal=log_normal)
        return Peaks(
            times=np.rint(rng.normal(self.time_means[rows], self.time_deviations[rows])),
            heights=np.maximum(sizes[..., 0], 0) * is_present,
            widths=np.maximum(sizes[..., 1], MIN_WIDTH_SLOTS),
        )

    def _sample_total_score(self, peaks_score: Floats, rng: np.random.Generator) -> Floats:
        """The normal score of each day's total energy, given that of the energy in its peaks."""
        noise = rng.standard_normal(len(peaks_score))
        return _correlated_score(peaks_score, self.energies.correlations[0], noise=noise)


class EsogModel(State):
    """One home's 28 day models. Energies are in kWh per slot, measured up from ``lowest_kwh``."""

    #: Whether the model follows Ritchie et al. without our four changes.
    as_published: bool
    #: The day models, by season and then by weekday.
    days: list[list[DayModel]]
    #: Each season's mean day, which is the shape of the floor.
    mean_kwh: np.ndarray
    #: By season and slot, the factor that corrects the mean of the synthetic days.
    gains: np.ndarray
    #: Each season's highest measured slot.
    highest_kwh: np.ndarray
    #: The largest export in each slot, as a negative energy. It is zero unless there is unmetered solar.
    lowest_kwh: np.ndarray

    @classmethod
    def fit(cls, table: DayTable, as_published: bool = False) -> "EsogModel":
        """Fit to one home's whole days of load."""
        lowest_kwh = np.minimum(table.kwh.min(axis=0), 0.0)
        kwh = table.kwh - lowest_kwh
        peaks = fit_peaks(kwh)
        peaks_kwh = peaks.envelope(table.slots).sum(axis=1)
        height_splits = () if as_published else _HEIGHT_SPLITS

        def fit_day(rows: np.ndarray) -> DayModel:
            return DayModel.fit(
                kwh[rows], peaks=peaks.select(rows), peaks_kwh=peaks_kwh[rows], height_splits=height_splits
            )

        day_models, mean_kwh, highest_kwh = [], [], []
        for season in range(len(SEASONS)):
            rows_by_weekday = [
                table.dates.matching_days(season, [weekday], _MIN_DAYS) for weekday in range(7)
            ]
            day_models.append([fit_day(rows) for rows in rows_by_weekday])
            mean_kwh.append(np.mean([kwh[rows].mean(axis=0) for rows in rows_by_weekday], axis=0))
            highest_kwh.append(kwh[np.any(rows_by_weekday, axis=0)].max())
        model = cls(
            as_published=as_published,
            days=day_models,
            mean_kwh=np.array(mean_kwh),
            gains=np.ones_like(mean_kwh),
            highest_kwh=np.array(highest_kwh),
            lowest_kwh=lowest_kwh,
        )
        if not as_published:
            model._fit_gains()
        return model

    def sample(self, dates: Dates, rng: np.random.Generator) -> Floats:
        """Draw a day for each date, in kWh by day and slot."""
        kwh = np.empty((len(dates.season), len(self.lowest_kwh)))
        day_classes = dates.season_and_weekday
        for day_class in np.unique(day_classes).tolist():
            season, weekday = divmod(day_class, 7)
            model, floor_shape = self.days[season][weekday], self.mean_kwh[season]
            rows = np.flatnonzero(day_classes == day_class)
            if self.as_published:
                kwh[rows] = model.sample_as_published(len(rows), floor_shape, rng)
            else:
                kwh[rows] = self._apply_gains(season, model.sample(len(rows), floor_shape, rng))
        return kwh + self.lowest_kwh

    def described_kwh(self, table: DayTable) -> Floats:
        """Rebuild measured days from their own peaks and a floor, to show how well that form fits them."""
        kwh = table.kwh - self.lowest_kwh
        envelope_kwh = fit_peaks(kwh).envelope(table.slots)
        floor_shapes = self.mean_kwh[table.dates.season]
        return with_floor(envelope_kwh, floor_shapes, totals=kwh.sum(axis=1)) + self.lowest_kwh

    def _apply_gains(self, season: int, kwh: Floats) -> Floats:
        return np.minimum(kwh * self.gains[season], _MAX_SHARE_OF_HIGHEST * self.highest_kwh[season])

    def _fit_gains(self) -> None:
        """Set the gains so that the mean of trial days matches the measured mean.

        This takes several passes, because ``_apply_gains`` also limits the highest values.
        """
        rng = np.random.default_rng(0)
        for season, models in enumerate(self.days):
            trial_kwh = np.vstack([model.sample(_TRIAL_DAYS, self.mean_kwh[season], rng) for model in models])
            for _ in range(_GAIN_PASSES):
                trial_mean_kwh = self._apply_gains(season, trial_kwh).mean(axis=0)
                gains = self.gains[season] * self.mean_kwh[season] / np.maximum(trial_mean_kwh, _TINY)
                self.gains[season] = np.clip(gains, *_GAIN_LIMITS)


def _correlated_score(score: Floats, correlation: Floats, *, noise: Floats) -> Floats:
    """A standard normal that has the given correlation with ``score``, made from independent ``noise``."""
    return correlation * score + np.sqrt(1 - correlation**2) * noise
