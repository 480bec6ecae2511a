"""Thresholds and allowances for lunar irradiances, ratios, trends and fitted models."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class MoonSettings(Section):
    """The table ``[moon]``, for `lunarlib.moon`. A value with no source is our own choice."""

    # The sky and the Moon in a scanner's counts
    sky_sigmas: float = 8.0  #: [1] A pixel this far from the sky is no noise, even among millions.
    least_noise_counts: float = 0.7  #: [counts] Rounding can make the sky's noise seem zero.
    darkest_share: float = 0.25  #: [1] Of the samples, those taken to be sky to find bad pixels.
    sky_quantile: float = 0.1  #: [1] Of the samples, the level of the sky; a low one is ignored.
    least_sky_samples: int = 3  #: [1] Fewer would give a noisy background.
    lit_sample_share: float = 0.005  #: [1] Of the brightest sample: low, to keep the terminator.
    faint_share: float = 0.01  #: [1] Of the peak: what is fainter counts as sky.
    dim_share: float = 0.05  #: [1] Of the peak: what is brighter cannot be stray light.
    bright_share: float = 0.2  #: [1] Of the peak: a line that is bright enough to be tested.
    on_disk_share: float = 0.5  #: [1] Of the peak: a scan or detector that had most of the Moon.
    end_detector_share: float = 0.1  #: [1] Of the mean detector: more at an end cuts the disk.
    edge_share: float = 0.0005  #: [1] Of the light: more in an end sample cuts the disk.
    patch_line_share: float = 0.3  #: [1] Of its peak: the lit lines of a patch beside the Moon.
    patch_lines: int = 4  #: [1] A patch in fewer lines is taken for hot pixels.
    patch_overlap: float = 0.8  #: [1] Share of them that the Moon lights, if it is a part of it.

    # Bad pixels, and their repair
    hot_pixel_factor: float = 2.0  #: [1] Over all its neighbours: the optics blur any real peak.
    hole_share: float = 0.2  #: [1] Of the light on both sides: no mare is so dark.
    detector_spread: float = 0.05  #: [1] Sound detectors, however aged, sum the Moon this alike.
    passage_detectors: int = 4  #: [1] Fewer cannot measure the Moon's step in a scan.
    median_lines: int = 5  #: [1] A running median of lines, which ignores two bad ones.
    detector_tolerance: float = 0.15  #: [1] Further from the others is dead, and not just aged.
    line_tolerance: float = 0.4  #: [1] Of the peak: wide, since the limb is steep.
    repair_gap_pixels: float = 1.05  #: [pixels] Lines further apart leave some Moon unseen.
    repair_least_share: float = 0.8  #: [1] Of a line's remaining light: a fainter repair is wrong.
    most_repaired_share: float = 0.5  #: [1] Of the light: most of it must be measured.
    most_absent_share: float = 0.25  #: [1] Of the scans: VIIRS's low gain takes half of them.
    least_unsaturated: int = 10  #: [1] Lit pixels needed for a firm slope on the reference band.
    saturation_uncertainty_pct: float = 0.5  #: [%] Xiong et al. 2022, section 4.
    sums_tolerance: float = 0.01  #: [1] Between the three sums; sound counts agree more closely.

    # The disk in an image
    image_sky_percentile: float = 20.0  #: [%] The sky's level, even if the Moon fills the most.
    disk_peak_share: float = 0.03  #: [1] Of the peak: the disk's edge, above scattered light.
    disk_sigmas: float = 5.0  #: [1] A pixel this far from the sky is the Moon or a star.
    least_disk_pixels: int = 9  #: [1] A smaller patch is a star or a hot pixel.
    limb_pixels: int = 8  #: [pixels] The stretch searched for the limb, wider than the blur.
    limb_rise_share: float = 0.25  #: [1] Of the steepest rise: lesser ones are the surface's.
    limb_percentile: float = 90.0  #: [%] The rise that is typical of the bright limb.
    limb_sharpness: float = 0.4  #: [1] Of that rise: a softer edge is the terminator.
    limb_scatter_pixels: float = 0.3  #: [pixels] Points further from the ellipse lose weight.
    disk_size_tolerance: float = 0.03  #: [1] Real geostationary images are within it.

    # Steps and the seasonal term. A prior is a typical size, and the factor of one sigma.
    curvature_prior: tuple[float, float] = (0.1, 5.0)  #: [%/yr, 1] The slope's change in a year.
    kink_prior: tuple[float, float] = (2.0, 1.1)  #: [%/yr, 1] A turn that could mimic a step.
    settling_prior: tuple[float, float] = (0.5, 6.0)  #: [%, 1] The quick change after launch.
    settling_years: tuple[float, ...] = (0.2, 0.6, 2.0)  #: [yr] The time scales of that change.
    geometry_prior: tuple[float, float] = (0.12, 2.0)  #: [%, 1] Each term of the model's error.
    seasonal_prior: tuple[float, float] = (0.1, 5.0)  #: [%, 1] Wide, as most bands have none.
    step_prior: tuple[float, float] = (30.0, 1.1)  #: [%, 1] So large that a step is free.
    noise_prior: tuple[float, float, float] = (0.2, 2.5, 0.03)  #: [%, 1, %] Noise, and its floor.
    pattern_observations: int = 12  #: [1] Fewer cannot part a step from a trend and a cycle.
    same_day_days: float = 0.5  #: [days] Closer observations share their errors, and count once.
    significant_sigmas: float = 3.0  #: [1] The usual test: of a spike, a cycle, a step or a run.
    step_period_years: float = 3.0  #: [yr] Periods of the seasonal term while steps are sought.
    step_side_observations: int = 2  #: [1] On each side: one alone may be an outlier.
    step_trial_bands: int = 3  #: [1] The clearest bands are tried, to bound the time.
    step_trial_sigmas: float = 2.5  #: [1] A weaker hint is not worth a full fit.
    step_sigmas: float = 5.0  #: [1] High, since every date and band is tried.
    least_step_pct: float = 0.7  #: [%] A smaller step may be the model's error.
    sure_step_pct: float = 2.0  #: [%] A smaller step must also stand with a kink beside it.
    sure_step_share: float = 0.75  #: [1] So must one of which a kink leaves less than this.
    most_undeclared_steps: int = 6  #: [1] More would be fitting the noise.
    least_span_years: float = 2.0  #: [yr] In less, libration mimics a drift or a seasonal term.

    # The curve through the lunar coefficient, and its uncertainty
    line_observations: int = 3  #: [1] A line through fewer would cut the trend's corners.
    curve_misfit: float = 0.005  #: [1] RMS from the curve; above a sound record's scatter.
    assumed_scatter_pct: float = 0.25  #: [%] Of one observation, where too few show it.
    assumed_scatter_weight: float = 3.0  #: [1] The observations that this assumption counts as.
    slow_model_error_pct: float = 0.15  #: [%] Assumed: the model's error that a curve follows.
    nearby_days: float = 90.0  #: [days] The span of the local misfit: about three lunations.
    nearby_observations: int = 4  #: [1] The nearest ones, which give the local rate of change.
    most_leverage: float = 2.0  #: [1] Beyond it, the allowance for distance takes over.
    unknown_rate_pct_per_year: float = 0.3  #: [%/yr] Assumed change away from any observation.
    bridged_rate_share: float = 0.25  #: [1] Of the local rate: a bridge is held at both ends.

    # Fitted models
    least_band_share: float = 0.5  #: [1] Of the fullest band's observations, for a band's fit.
    least_libration_deg: float = 1.5  #: [deg] The spread needed to fit the observer's terms.
    least_sun_latitude_deg: float = 0.25  #: [deg] The spread needed to fit the Sun's term.
    most_inflation: float = 100.0  #: [1] Of a term's variance, per term: others then mimic it.
    phase_span_deg: float = 4.0  #: [deg] Needed for each degree of the curve past the first.
    most_curve_variance: float = 2.0  #: [1] Of one observation's: the curve must be about as sure.
    phase_margin_deg: float = 0.5  #: [deg] A model holds only this far past its observations.
    wide_phase_deg: float = 10.0  #: [deg] A span that can show how libration changes with phase.
    wide_percentile: float = 10.0  #: [%] Left off each end of that span, to ignore strays.
    binned_rounds: int = 12  #: [1] The paper's one round leaves ROLO's libration in the curve.
    polynomial_phase_deg: float = 40.0  #: [deg] Sun and Xiong 2021 keep further from full Moon.
    polynomial_misfit: float = 0.001  #: [1] Nearer, a polynomial must follow ROLO this closely.
    training_shares: tuple[float, float] = (0.25, 0.85)  #: [1] Enough to fit, and enough to test.
    training_share: float = 2 / 3  #: [1] Taken when the paper's years fall outside those shares.
    validation_observations: int = 8  #: [1] Fewer give no firm scatter.
    least_improvement: float = 1.05  #: [1] ROLO's scatter over a fit's: less may be chance.

    # Faults in a record of irradiances. All are our choices. Evidence and costs are twice the
    # logarithm of odds.
    implausible_factor: float = 5.0  #: [1] No calibration is so far from the model.
    #: [1] A band's median ratio. At the launch calibration, old blue bands fall to about 0.5.
    usual_band_ratio: tuple[float, float] = (0.38, 1.9)
    unit_match_decades: float = 0.3  #: [1] Within a factor of two of a unit, it is named.
    ground_km: float = 10.0  #: [km] Most of the atmosphere is over a lower observer.
    sampled_observations: int = 120  #: [1] Bounds the time spent on the clock and the distances.
    sampled_band_share: float = 0.9  #: [1] A band with fewer of the views would thin the sample.
    sampled_phase_deg: float = 95.0  #: [deg] The model's error is not described past this.
    steady_pct: float = 0.2  #: [%] So little noise leaves nothing for a fault to explain.
    odd_scatter_pct: float = 2.5  #: [%] More scatter makes a record plainly odd.
    usual_level: tuple[float, float] = (0.88, 1.2)  #: [1] Sensors seldom read outside this on ROLO.
    level_costs: tuple[float, float] = (4.0, 10.0)  #: [1] Of reading under that, and over it.
    sound_phase_error: float = 1.3  #: [1] ROLO's error, in units of what real models differ by.
    sound_libration_error_pct: float = 0.25  #: [%] ROLO's error in each pattern of libration.
    sound_noise_pct: float = 0.5  #: [%] A sound sensor may have this noise at no cost.
    sound_noise_spread: float = 2.7  #: [1] So many times that noise has a cost of 1.
    sound_trend_days: float = 1500.0  #: [day] Degradation is smooth over about this time.
    #: [%, 1] Sizes of a sound sensor's trend, each with its cost.
    sound_trend_costs: tuple[tuple[float, float], ...] = ((0.3, 0.0), (3.0, 1.0), (30.0, 5.0))
    clock_search_cost: float = 3.0  #: [1] Allows for trying every time zone.
    decisive_evidence: float = 18.0  #: [1] About 8,000 to 1, so that false alarms are rare.
    suspicious_evidence: float = 8.0  #: [1] Less will do in a record that is plainly odd.
    rival_evidence: float = 6.0  #: [1] A cause this near to the best is named too.

    # Outliers in a record of ratios. All are our choices.
    outlier_views: int = 10  #: [1] Fewer views give no scatter to judge by.
    outlier_window_days: float = 730.0  #: [day] Holds enough monthly views for a parabola.
    outlier_floor_pct: float = 1.0  #: [%] The lunar model can cause a smaller residual.
    run_floor_pct: float = 0.3  #: [%] Neighbours so near are on one level, however quiet.
    run_slope_factor: float = 2.0  #: [1] Slopes within this factor are one trend.
    run_gap_days: float = 120.0  #: [day] The gain may have changed in a longer gap.
    trend_observations: int = 6  #: [1] Fewer cannot tell a trend or its curvature from noise.
    sparse_end_slope: float = 5.0  #: [1] Degradation can be so much steeper just after launch.
    end_line_views: int = 12  #: [1] About a year of views sets that line.
    end_recent_views: int = 2000  #: [1] Bounds the time spent on a long record.
