"""Thresholds and allowances for smoothing, outliers and steps in any series."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class StatsSettings(Section):
    """The table ``[stats]``, for `lunarlib.stats`."""

    gap_spacings: float = 3.5  #: [1] Usual waits that make a gap. Our choice: two may be missed.
    #: [days] Limits on that wait. Our choice: a month hides little, and a season hides much.
    gap_days: tuple[float, float] = (30.0, 120.0)
    #: [1] Share of a gap that data beside it must span to curve its bridge. Our choice.
    bridge_side: float = 0.25
    points_per_term: int = 3  #: [1] Points for each fitted term. Our choice, against overfitting.
    extrapolation_days: float = 60.0  #: [days] A polynomial is then held. Our choice: it diverges.

    median_points: int = 7  #: [1] An odd running median. Our choice: it ignores three bad points.
    spike_points: int = 5  #: [1] The same for spikes. Our choice: three points make a step.
    noise_points: int = 25  #: [1] The odd window of the local noise. Our choice, for a firm median.
    outlier_passes: int = 3  #: [1] Most refits without the outliers. Our choice, to bound the time.

    least_step: float = 0.003  #: [1] The smallest step. Our choice, above a diffuser's noise.
    step_doubling_days: float = 30.0  #: [days] A gap that doubles it. Our choice: gains drift.
    step_sigmas: float = 6.0  #: [1] A step's significance. Our choice, for thousands of trials.
    step_side_points: int = 6  #: [1] Points fitted on each side. Our choice, to hold a parabola.
    #: [1] Among this many points noise alone passes for a step, so a wide fit must confirm it.
    long_record_points: int = 2000
    wide_side_points: int = 50  #: [1] Most points on each side of that fit. Our choice.
    wide_side_days: float = 30.0  #: [days] And their span. Our choice: a parabola must follow it.
    wide_step_share: float = 0.7  #: [1] Share of the least step that it must show. Our choice.

    drift_points: int = 4  #: [1] Fewest for a drift. Our choice: a line, and two for its scatter.
    seasonal_points: int = 8  #: [1] Fewest for a seasonal term. Our choice, against overfitting.
    #: [days] Time scales of correlated noise that a drift's interval allows for. Our choice.
    correlation_days: tuple[float, ...] = (30.0, 100.0, 330.0)
    most_correlation: float = 0.8  #: [1] Cap on neighbours' correlation. Our choice: 1 diverges.
