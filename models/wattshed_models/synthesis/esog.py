"""One home as 28 enveloped sums of Gaussians: one for each season and weekday.

From Ritchie, Engelbrecht and Booysen, "A data-driven household electricity synthesiser for South
Africa using enveloped sum of Gaussians". Unless ``as_published``, four things differ:

- Peaks are split into tall, middling and short before they are clustered by time.
- Height and width are jointly log-normal with the same moments, so that no draw is negative.
- The day's energy follows its measured quantiles. Peaks shrink to fit it, over a standby load.
- A gain for each season and slot takes out the bias that is left in the mean day.
"""

import numpy as np
from scipy.special import ndtri

from wattshed_models.core.state import Floats, State
from wattshed_models.synthesis.days import Dates, DayTable
from wattshed_models.synthesis.envelope import with_floor
from wattshed_models.synthesis.peaks import NARROWEST, Peaks, cluster_by_time, fit_peaks
from wattshed_models.synthesis.quantiles import at_quantile, quantile_table, stratified

_FEWEST_DAYS = 4
#: Where peaks are split, as shares of the mean daily peak.
_TIERS = (0.2, 0.6)
_ENERGY_KNOTS = 16
_TRIAL_DAYS = 100
_GAIN_LIMITS = (0.25, 4.0)
#: No synthetic slot is more than this multiple of the season's highest measured one.
_HEADROOM = 1.1


class Pairs(State):
    """Joint normals of two quantities, one to a row."""

    means: np.ndarray
    deviations: np.ndarray
    correlations: np.ndarray

    @classmethod
    def fit(cls, samples: list[Floats]) -> "Pairs":
        """Each sample is two rows. A quantity that never varies is given no correlation."""
        means = np.array([each.mean(axis=1) for each in samples]).reshape(-1, 2)
        deviations = np.array([each.std(axis=1) for each in samples]).reshape(-1, 2)
        products = np.array([(each[0] * each[1]).mean() for each in samples]) - means.prod(axis=1)
        return cls(means, deviations, np.clip(products / (deviations.prod(axis=1) + 1e-12), -0.99, 0.99))

    def sample(self, row: np.ndarray, rng: np.random.Generator, positive: bool) -> Floats:
        scores = rng.standard_normal((*row.shape, 2))
        scores[..., 1] = _given(scores[..., 0], self.correlations[row], scores[..., 1])
        if not positive:
            return self.means[row] + self.deviations[row] * scores
        spread = np.sqrt(np.log1p((self.deviations / self.means) ** 2))[row]
        return self.means[row] * np.exp(spread * scores - spread**2 / 2)


def _given(score: Floats, correlation: Floats, noise: Floats) -> Floats:
    """A standard normal with this correlation to another."""
    return correlation * score + np.sqrt(1 - correlation**2) * noise


class DayModel(State):
    """One season and weekday."""

    #: For each cluster, the chance of at most 0, 1, 2... peaks in a day.
    count_chances: np.ndarray
    time_means: np.ndarray
    time_deviations: np.ndarray
    heights_and_widths: Pairs
    #: The peaks' energy and the whole day's.
    energies: Pairs
    total_quantiles_kwh: np.ndarray
    standby_kwh: float

    @classmethod
    def fit(cls, kwh: Floats, peaks: Peaks, peaks_kwh: Floats, tiers: tuple[float, ...]) -> "DayModel":
        days, slots = kwh.shape
        day, column = np.nonzero(peaks.heights)
        times, heights, widths = (each[day, column] for each in peaks)
        tier = np.searchsorted(np.multiply(tiers, kwh.max(axis=1).mean()), heights)
        clusters = []
        for members in (np.flatnonzero(tier == each) for each in np.unique(tier)):
            labels, times[members] = cluster_by_time(times[members], slots)
            clusters += [members[labels == label] for label in range(labels.max() + 1)]
        counts = np.array([np.bincount(day[each], minlength=days) for each in clusters]).reshape(-1, days)
        return cls(
            (counts[:, :, None] <= np.arange(counts.max(initial=0))).mean(axis=1),
            np.array([times[each].mean() for each in clusters]),
            np.array([times[each].std() for each in clusters]),
            Pairs.fit([np.stack([heights[each], widths[each]]) for each in clusters]),
            Pairs.fit([np.stack([peaks_kwh, kwh.sum(axis=1)])]),
            quantile_table(kwh.sum(axis=1), _ENERGY_KNOTS),
            float(np.median(kwh.min(axis=1))),
        )

    def sample_peaks(self, days: int, rng: np.random.Generator, positive: bool) -> Peaks:
        cluster, nth = np.nonzero(self.count_chances < 1)
        is_present = rng.random((days, len(self.time_means)))[:, cluster] > self.count_chances[cluster, nth]
        rows = np.broadcast_to(cluster, is_present.shape)
        sizes = self.heights_and_widths.sample(rows, rng, positive)
        times = np.rint(rng.normal(self.time_means[rows], self.time_deviations[rows]))
        return Peaks(times, np.maximum(sizes[..., 0], 0) * is_present, np.maximum(sizes[..., 1], NARROWEST))

    def sample_as_published(self, days: int, shape: Floats, rng: np.random.Generator) -> Floats:
        peaks_kwh = self.sample_peaks(days, rng, positive=False).envelope(len(shape))
        means, deviations = self.energies.means[0], self.energies.deviations[0]
        score = (peaks_kwh.sum(axis=1) - means[0]) / (deviations[0] or np.inf)
        total_score = _given(score, self.energies.correlations[0], rng.standard_normal(days))
        return with_floor(peaks_kwh, shape, means[1] + deviations[1] * total_score)

    def sample(self, days: int, shape: Floats, rng: np.random.Generator) -> Floats:
        slots = len(shape)
        peaks_kwh = self.sample_peaks(days, rng, positive=True).envelope(slots)
        score = ndtri(stratified(peaks_kwh.sum(axis=1), rng))
        total_score = _given(score, self.energies.correlations[0], rng.standard_normal(days))
        total_kwh = at_quantile(self.total_quantiles_kwh, stratified(total_score, rng))
        standby_kwh = np.minimum(self.standby_kwh, 0.8 * total_kwh / slots)[:, None]
        above_kwh = np.maximum(peaks_kwh - standby_kwh, 0)
        room = (total_kwh - slots * standby_kwh[:, 0]) / np.maximum(above_kwh.sum(axis=1), 1e-12)
        return with_floor(standby_kwh + np.minimum(room, 1)[:, None] * above_kwh, shape, total_kwh)


class EsogModel(State):
    as_published: bool
    #: By season, then weekday.
    days: list[list[DayModel]]
    #: These three have a row per season.
    mean_kwh: np.ndarray
    gains: np.ndarray
    highest_kwh: np.ndarray
    #: The deepest export in each slot, for a meter with unmeasured solar behind it. Peaks stand on this.
    lowest_kwh: np.ndarray

    @classmethod
    def fit(cls, table: DayTable, as_published: bool = False) -> "EsogModel":
        lowest_kwh = np.minimum(table.kwh.min(axis=0), 0.0)
        kwh = table.kwh - lowest_kwh
        peaks = fit_peaks(kwh)
        peaks_kwh = peaks.envelope(table.slots).sum(axis=1)
        tiers = () if as_published else _TIERS
        seasons = [[table.dates.like(season, [day], _FEWEST_DAYS) for day in range(7)] for season in range(4)]
        days = [
            [DayModel.fit(kwh[kind], peaks.on(kind), peaks_kwh[kind], tiers) for kind in kinds]
            for kinds in seasons
        ]
        mean_kwh = np.array([np.mean([kwh[kind].mean(axis=0) for kind in kinds], 0) for kinds in seasons])
        highest_kwh = np.array([kwh[np.any(kinds, axis=0)].max() for kinds in seasons])
        model = cls(as_published, days, mean_kwh, np.ones_like(mean_kwh), highest_kwh, lowest_kwh)
        if not as_published:
            model._calibrate()
        return model

    def sample(self, dates: Dates, rng: np.random.Generator) -> Floats:
        kwh = np.empty((len(dates.season), len(self.lowest_kwh)))
        kind = 7 * dates.season + dates.weekday
        for each in np.unique(kind).tolist():
            season, weekday = divmod(each, 7)
            model, count = self.days[season][weekday], np.count_nonzero(kind == each)
            if self.as_published:
                kwh[kind == each] = model.sample_as_published(count, self.mean_kwh[season], rng)
            else:
                kwh[kind == each] = self._corrected(season, model.sample(count, self.mean_kwh[season], rng))
        return kwh + self.lowest_kwh

    def described_kwh(self, table: DayTable) -> Floats:
        """Measured days as the model describes them: their own peaks, over a floor."""
        kwh = table.kwh - self.lowest_kwh
        peaks_kwh = fit_peaks(kwh).envelope(table.slots)
        return with_floor(peaks_kwh, self.mean_kwh[table.dates.season], kwh.sum(axis=1)) + self.lowest_kwh

    def _corrected(self, season: int, kwh: Floats) -> Floats:
        return np.minimum(kwh * self.gains[season], _HEADROOM * self.highest_kwh[season])

    def _calibrate(self) -> None:
        rng = np.random.default_rng(0)
        for season, models in enumerate(self.days):
            trial_kwh = np.vstack([model.sample(_TRIAL_DAYS, self.mean_kwh[season], rng) for model in models])
            for _ in range(3):
                found_kwh = self._corrected(season, trial_kwh).mean(axis=0)
                wanted = self.gains[season] * self.mean_kwh[season] / np.maximum(found_kwh, 1e-12)
                self.gains[season] = np.clip(wanted, *_GAIN_LIMITS)
