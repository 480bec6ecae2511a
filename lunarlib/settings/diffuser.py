"""Thresholds and allowances for H, F and m1."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class DiffuserSettings(Section):
    """The table ``[diffuser]``, for `lunarlib.diffuser`.

    A field that cites no paper is our own choice. A ``share`` is the part of something that is
    taken as a standard uncertainty. "Sun" is Sun et al. 2021, and "Lee" is Lee et al. 2019.
    """

    # Events
    least_live_counts: float = 3.0  #: [dn] A detector that gives no more is taken to be dead.
    furthest_temperature_k: float = 50.0  #: [K] From the reference; further is a wrong unit.
    trend_days: float = 240.0  #: [days] Window of a band's trend, under outliers and yaw events.
    band_outlier: float = 0.01  #: [1] Least departure of a bad event, so that noise is spared.
    detector_outlier: float = 0.005  #: [1] The same, for one detector against its band.
    outlier_sigmas: float = 6.0  #: [1] And over the noise, as a mission has many thousand values.
    bad_point_sigmas: float = 5.0  #: [1] The same, in a fit to azimuth or to the Moon's few values.
    significant_sigmas: float = 3.0  #: [1] A drift, pattern or lunar step under this may be noise.
    noisy_scatter: float = 0.003  #: [1] A detector with more would carry noise into the table.
    noisy_times_median: float = 4.0  #: [1] And over its band's, so that it alone is flagged.
    noisy_window_times: float = 8.0  #: [1] Its window is this much longer, to average that down.

    # H in time
    sdsm_outlier_days: float = 180.0  #: [days] Window of the trend that an outlier stands out from.
    origin_days: float = 150.0  #: [days] The first stretch, which a parabola carries back to H = 1.
    origin_span_days: float = 10.0  #: [days] Least span for each of its degrees, to steady it.
    screen_step_days: float = 365.0  #: [days] Fitted on each side of a step, to span the seasons.
    viirs_h_days: float = 45.0  #: [days] Window of H, short enough for its fast early fall.
    modis_h_days: float = 120.0  #: [days] Window of H, longer as MODIS's events are rarer.
    gap_entry_days: int = 10  #: [days] Between the entries that mark a gap in H.
    healthy_fraction: float = 0.9  #: [1] Of events that a detector needs to stand in for another.
    lived_fraction: float = 0.1  #: [1] Of events that show how a dead one followed its neighbour.
    reference_lost_fraction: float = 0.1  #: [1] Of events that detector 9, the divisor, may miss.
    reference_end_events: int = 10  #: [1] If it misses so many at the end, it has died.
    silent_days: float = 182.625  #: [days] A detector that misses fewer is not worth a finding.
    viirs_drift_pct: float = 0.3  #: [%] Of the last detector from the power law; less is usual.
    modis_drift_pct: float = 0.6  #: [%] The same, with room for the Sun-view screen's ripple.

    # H in wavelength
    power_law_from_nm: float = 600.0  #: [nm] Takes in detectors 5 to 8, as in Sun, Eq. 4.
    exponent_range: tuple[float, float] = (1.0, 8.0)  #: [1] Searched for eta, which is near 4.
    exponent_spread: float = 0.3  #: [1] Of eta in time, which steadies it early in a mission.
    h_noise: float = 2e-4  #: [1] Of one H, which weighs the fit against that spread.
    power_law_reach: float = 0.9  #: [1] Of the first wavelength; below, the law would run away.
    no_degradation_from_nm: float = 1200.0  #: [nm] Without the law, H is 1 in the SWIR from here.
    highest_deconvolved_h: float = 1.5  #: [1] So that a runaway event cannot sway the shared eta.
    same_wavelength_nm: float = 12.0  #: [nm] Bands as near as I2 and M7 see the same optics.

    # A late start
    viirs_late_days: float = 75.0  #: [days] After launch; H cannot be carried back further.
    modis_late_days: float = 100.0  #: [days] Longer, as the door opens after about two months.
    earlier_reach_days: float = 60.0  #: [days] How far a line can carry an earlier table on.
    earlier_line_days: float = 120.0  #: [days] The end of that table, which gives the slope.
    start_h_range: tuple[float, float] = (0.05, 1.1)  #: [1] Guards against H typed in percent.
    start_f_range: tuple[float, float] = (0.1, 10.0)  #: [1] Guards against F typed in percent.

    # Screens and BRF across azimuth
    azimuth_degree: int = 5  #: [1] Highest of the polynomial; more would follow the noise.
    least_yaws: int = 6  #: [1] Events in a manoeuvre, to fit a shape and its scatter.
    least_yaw_deg: float = 2.0  #: [deg] Their span in azimuth, below which no shape shows.
    manoeuvre_days: float = 3.0  #: [days] Yaw events this near are taken to share one gain.
    settling_days: float = 120.0  #: [days] The start, when gain changes too fast to show seasons.
    settling_years: float = 0.7  #: [years] Time scale of the term that follows the rest of that.
    seasonal_years: float = 1.5  #: [years] A shorter record cannot tell a season from a trend.
    alpha_h_spread: float = 0.003  #: [1/deg] Of alpha_H, so that it cannot absorb the pattern.
    event_noise: float = 1e-3  #: [1] Of a band's mean, which weighs the fit against that spread.
    azimuth_outlier: float = 0.003  #: [1] Least residual that is left out, to spare noise.
    azimuth_most_outliers: int = 4  #: [1] More would let the fit discard a real pattern.
    reported_pattern_pct: float = 0.3  #: [%] A smaller one is corrected without a finding.

    # The Moon against the diffuser
    least_lunar_observations: int = 6  #: [1] For Eq. 8's two terms and a scatter about them.
    piece_years: int = 4  #: [years] Of each piecewise fit, as in Sun, section 2.5.
    corrected_below_nm: float = 935.0  #: [nm] R is 1 from here, as in Sun, Eq. 9.
    fitted_below_nm: float = 1000.0  #: [nm] Eq. 8 is not fitted in the SWIR, where R is 1.
    stable_from_nm: float = 800.0  #: [nm] Beyond, the ratio shows only the lunar model's error.
    libration_points_per_term: float = 1.5  #: [1] Fewer observations would be overfitted.
    lunar_outlier_days: float = 730.0  #: [days] Window of the trend, for monthly observations.
    lunar_outlier: float = 0.015  #: [1] Least departure, above the lunar model's own errors.
    alpha_h_from_days: int = 180  #: [days] Before this, F's trend would pass for a season.
    alpha_h_degree: int = 3  #: [1] Of F's trend over two years, too stiff to follow a season.
    alpha_h_damping: float = 1.0  #: [deg2] Holds alpha_H at 0 where the diffuser is undegraded.
    usual_alpha_rta: float = 0.2  #: [1] Before the Moon is seen; about that of SNPP's M1.
    correlated_noise_times: float = 1.5  #: [1] Lunar residuals follow libration, unlike noise.

    # Tables
    blue_green_below_nm: float = 600.0  #: [nm] Parts the bands of Lee's two smoothing intervals.
    blue_green_m1_years: float = 0.25  #: [years] The boxcar of m1 there, as in Lee.
    red_m1_years: float = 1.0  #: [years] The boxcar in the red and NIR, as in Lee.
    unsaturated_fraction: float = 0.8  #: [1] Of open events, for a band to be used at that level.
    forward_years: float = 1.5  #: [years] Fitted for a prediction, as in Sun, section 2.6.
    forward_events: int = 3  #: [1] Fewest in that time: a line, and one to spare.
    back_test_days: int = 182  #: [days] Between predictions, so that they do not overlap.
    c1_damping: float = 1e-5  #: [1] Holds the striping's c1 at 0 where the diffuser is undegraded.
    snr_weight_floor: float = 0.05  #: [1] Of the highest dn, so that dark scans do not rule a fit.

    # Uncertainty of H
    h_floor_pct: float = 0.05  #: [%] For what the other terms miss; twice it if H states none.
    h_noise_days: float = 90.0  #: [days] Window of the trend about which the noise is taken.
    h_noise_share: float = 0.7  #: [1] Of one event's noise, which smoothing lessens.
    parabola_end_times: float = 3.0  #: [1] A parabola's end is this much less sure than a mean.
    carried_back_share: float = 0.05  #: [1] Of the degradation before the first event.
    start_value_pct: float = 0.1  #: [%] Of a starting H or F that states no uncertainty.
    silent_share: float = 0.1  #: [1] Of H's change since a detector was last seen.
    interpolation_share: float = 0.2  #: [1] Of the difference between straight lines and a spline.
    infrared_share: float = 0.15  #: [1] Of the degradation beyond the last detector.

    # Uncertainty of F and m1
    most_measured_pct: float = 0.5  #: [%] An entry that is less sure is not marked as measured.
    scatter_events: int = 25  #: [1] Around each entry, enough for a steady RMS.
    scatter_share: float = 0.6  #: [1] Of that RMS, which smoothing lessens.
    misfit_noise_events: int = 101  #: [1] Odd, and many more than a run that is off the table.
    gap_pct_per_year: float = 0.6  #: [%/year] What a gain may do unseen, in the middle of a gap.
    bridge_share: float = 0.3  #: [1] Of a bridge's departure from a straight line.
    beyond_pct_per_year: float = 3.0  #: [%/year] What a gain may do past the data.
    detector_pct_per_year: float = 0.1  #: [%/year] The same, while the rest of its band is seen.
    most_unseen_years: float = 10.0  #: [years] Keeps those finite where there are no data.
    step_share: float = 0.7  #: [1] Of a step that an entry may lie on either side of.
    unchecked_azimuth_pct: float = 0.25  #: [%] For tables that neither yaws nor seasons check.
    yaw_share: float = 1 / 3  #: [1] Of the yaws' correction: the level may be off too.
    seasonal_share: float = 0.5  #: [1] Of the seasons' correction, which may be the gain's own.
    ratio_misfit_share: float = 0.005  #: [1] Of the degradation, for what Eq. 8's line misses.
    curvature_share: float = 0.05  #: [1] The same, outside the lunar record.
    usual_c0: float = 2e-4  #: [1] For uncorrected striping: the visible RMS in Sun, Table 3.
    usual_c1: float = 4e-3  #: [1] Likewise, from the same table.
