"""Thresholds and allowances for comparisons between sensors."""

from dataclasses import dataclass

from lunarlib.settings.section import Section

Prior = tuple[float, float, float, float]


@dataclass(frozen=True, kw_only=True, repr=False)
class CompareSettings(Section):
    """The table ``[compare]``, for `lunarlib.compare`. All are our choices.

    A prior is a typical size, the factor of one standard deviation, the least size, and the size
    that the fit starts from (0: the typical one).
    """

    # Which observations and bands are compared
    least_views: int = 2  #: [1] One view gives no scatter.
    period_margin_days: int = 15  #: [day] Half a lunation, so the same Moon counts on both sides.
    period_reach_days: int = 183  #: [day] How far a short record's period may widen for drift.
    period_wanted_views: int = 4  #: [1] Of the other record, which that widening seeks.
    same_view_hours: float = 1.0  #: [h] Views so close share their errors, and count as one.
    group_separation_pct: float = 3.0  #: [%] Bands this near share the lunar model's error.
    #: [%] Left open by the repair of Sun and Xiong 2021, Table II. Other likely shapes in phase
    #: move a curve by 0.2 to 1.2%, and Terra's band 8 is 1.5% above the one value that is printed.
    repair_pct: float = 1.0

    # The fit
    phase_prior: Prior = (0.9, 1.3, 0, 0)  #: [1] In units of what real models differ by.
    libration_prior: Prior = (0.12, 2.0, 0, 0)  #: [%] The model's error in each pattern.
    drift_prior: Prior = (0.1, 3.5, 0.03, 0.5)  #: [% a year] Small, for a calibrated record.
    curvature_prior: Prior = (0.01, 6.0, 0, 0.5)  #: [%] Usually absent, but may be large.
    seasonal_prior: Prior = (0.01, 5.0, 0, 0.3)  #: [%] Usually absent, but may be large.
    noise_prior: Prior = (0.5, 2.5, 0.005, 0)  #: [%] Wide, to suit any imager's single views.
    reference_noise_prior: Prior = (0.005, 1.1, 0, 0)  #: [%] A reference is a smooth curve.
    correlated_prior: Prior = (0.05, 2.3, 0, 0)  #: [%] Noise that averaging hardly cuts.
    correlated_days: float = 150.0  #: [day] That noise lasts for a few lunations.
    correlated_shortest_days: float = 90.0  #: [day] Monthly views cannot show faster changes.
    correlated_waves: int = 40  #: [1] Bounds the size of the fit.
    curvature_degree: int = 6  #: [1] Follows an early degradation, but not the noise.

    # Steps
    step_views: int = 6  #: [1] Fewer cannot show a step beside a drift.
    step_side_views: int = 2  #: [1] One view beyond a step is an outlier.
    step_tried_sigma: float = 3.0  #: [1] A weaker candidate is not worth a fit.
    step_tried_share: float = 0.4  #: [1] Of the root of the count: a step widens few views' noise.
    step_moved_share: float = 0.4  #: [1] A neighbour's residual of this share moves the step.
    step_kept_half_widths: float = 2.4  #: [1] About five standard errors, against false alarms.
    step_least_pct: float = 0.3  #: [%] The lunar model can cause a smaller one.
    step_count: int = 4  #: [1] More steps would follow the noise.
    step_net_half_widths: float = 2.0  #: [1] Or two sensors' steps at one time are taken to cancel.
    same_step_days: float = 270.0  #: [day] Bands date one step a little differently.

    # What is reported
    drift_views: int = 6  #: [1] Fewer cannot tell a drift from noise.
    pair_drift_years: float = 1.0  #: [year] A shorter slope may be the seasonal term.
    joint_drift_years: float = 3.0  #: [year] A shorter slope against the Moon may be libration.
    drift_half_widths: float = 1.5  #: [1] About three standard errors make a drift clear.
    change_half_widths: float = 2.0  #: [1] The same for the range of a curved trend.
    least_drift_pct: float = 0.5  #: [%] A smaller change over the period matters little.
    unfitted_drift_pct: float = 0.3  #: [%] The same, where the user fits no drift.
    least_seasonal_pct: float = 0.3  #: [%] The lunar model can cause a smaller one.
    least_shift_pct: float = 0.1  #: [%] Unequal sampling that moves Eq. 10 less matters little.
    shift_half_widths: float = 0.5  #: [1] Nor does it within about one standard error.
    largest_difference_pct: float = 18.0  #: [%] No two calibrated sensors differ by more.
    extrapolated_years: float = 0.5  #: [year] A gain holds about so far beyond its record.
    few_views: int = 5  #: [1] With fewer, the noise is barely known.
    lone_pct: float = 4.0  #: [%] Further than the Moon departs from a model.
    lone_deviations: float = 7.0  #: [1] Median deviations, or about five standard ones.
    phase_tail_pct: float = 10.0  #: [%] A few stray views do not make phases overlap.
    phase_gap_deg: float = 1.0  #: [deg] The model's error hardly changes over less.
    trend_window_days: float = 730.0  #: [day] Holds enough monthly views for B's line in a figure.
