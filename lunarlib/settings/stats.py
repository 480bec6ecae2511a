"""Thresholds and allowances for smoothing, outliers and steps in any series."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class StatsSettings(Section):
    """The table ``[stats]``, for `lunarlib.stats`. A value with no source is our own choice."""

    gap_spacings: float = 3.5  #: [1] Usual waits that make a gap, so that two events may be missed.
    #: [days] Limits on that wait, because a month hides little, and a season hides much.
    gap_days: tuple[float, float] = (30.0, 120.0)
    bridge_side: float = 0.25  #: [1] Share of a gap that data beside it must span to fix a curve.
    points_per_term: int = 3  #: [1] With fewer for each term, a fit follows the noise.
    extrapolation_days: float = 60.0  #: [days] A polynomial is then held, because it diverges.

    median_points: int = 7  #: [1] An odd running median, which ignores three bad points.
    spike_points: int = 5  #: [1] The same for spikes: it ignores two, as three points make a step.
    noise_points: int = 25  #: [1] The odd window of the local noise, enough for a firm median.
    outlier_passes: int = 3  #: [1] Most refits without the outliers, in case they never settle.

    least_step: float = 0.003  #: [1] The smallest step; a diffuser's noise makes smaller ones.
    step_doubling_days: float = 30.0  #: [days] A gap that doubles it, as a gain drifts meanwhile.
    step_sigmas: float = 6.0  #: [1] High, because every point of thousands is tried as a step.
    step_side_points: int = 6  #: [1] Fitted on each side: enough for a parabola and a jump.
    #: [1] Among this many points noise alone passes for a step, so a wide fit must confirm it.
    long_record_points: int = 2000
    wide_side_points: int = 50  #: [1] Most on each side of that fit, enough to average noise.
    wide_side_days: float = 30.0  #: [days] Their span, so short that a parabola follows the trend.
    wide_step_share: float = 0.7  #: [1] Of the least step, so that one at that limit still passes.

    drift_points: int = 4  #: [1] Fewest for a drift: two for a line, and two for its scatter.
    seasonal_points: int = 8  #: [1] With fewer, a sine and a level follow the noise.
    #: [days] A month, a season and a year: how long noise may last, for a drift's interval.
    correlation_days: tuple[float, ...] = (30.0, 100.0, 330.0)
    most_correlation: float = 0.8  #: [1] Cap on neighbours' correlation, as 1 gives no interval.
