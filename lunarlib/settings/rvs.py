"""Thresholds and allowances for the desert, the lunar trend and RVS."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class RvsSettings(Section):
    """The table ``[rvs]``, for `lunarlib.rvs`. A value with no source is our own choice."""

    # The desert's overpasses
    most_zenith_deg: float = 75.0  #: [deg] Of the Sun or the sensor. The air's table ends there.
    least_repeats: int = 10  #: [1] Overpasses at a repeat angle; fewer give no firm median.
    repeat_width_deg: float = 0.6  #: [deg] Spread of one repeat angle. It smooths their histogram.
    repeat_spacing_deg: float = 1.5  #: [deg] Closer peaks of that histogram are one angle.
    repeat_prominence: float = 0.05  #: [1] Of a peak, over the highest; a lower one is a ripple.
    repeat_reach_deg: float = 3.0  #: [deg] An overpass further from its peak does not repeat.
    most_repeat_angles: int = 24  #: [1] More peaks than a cycle can give mean a drifting orbit.
    most_groups: int = 16  #: [1] Of angles that do not repeat. The orbit's cycle has 16 days.
    group_reach_deg: float = 10.0  #: [deg] The fit in angle can move an overpass only so far.
    cloud_texture: float = 2.0  #: [1] Broken cloud raises the spatial deviation by this factor.
    bluest_allowance: float = 1.5  #: [1] Widens dust's test, as one band is noisier than a median.
    least_scatter: float = 1e-4  #: [1] A floor, so that a record without noise has a finite weight.
    knot_years: float = 2.0  #: [years] Of the spline, so degradation cannot follow the seasons.
    seasonal_overpasses: int = 15  #: [1] Fewest for a group's seasonal fit: three for each term.
    seasonal_years: float = 1.5  #: [years] Over a shorter span, a drift would pass for a season.
    least_overpasses: int = 180  #: [1] Fewest for RVS: the half year that a running mean needs.

    # Steps in the desert's record
    least_step: float = 0.015  #: [1] A smaller change may be the haze's.
    least_band_step: float = 0.005  #: [1] Once a step is dated, a band that shows less has none.
    step_sigmas: float = 7.0  #: [1] High, because every overpass of thousands is tried as a step.
    step_side_overpasses: int = 20  #: [1] Fewest on each side, because weather lasts for days.
    step_reach_overpasses: int = 60  #: [1] Fewest to search. It also keeps two steps' dates apart.
    step_chi_square: float = 12.0  #: [1] A date that fits within this of the best is possible.
    same_step_days: int = 45  #: [days] Noise may set the bands' dates of one step this far apart.
    most_steps: int = 6  #: [1] In one band, so that the search ends on a record that never fits.

    # The trends of the Moon and the desert
    m1_holds_days: int = 10  #: [days] m1 changes slowly, so it serves this far past its record.
    unused_days: int = 90  #: [days] Views further past it are reported; a small overhang is usual.
    reach_days: float = 182.625  #: [days] The gap that a one-year running mean can span.
    holds_days: float = 60.0  #: [days] A trend or H is slow, so it holds this far past its data.
    least_observations: int = 6  #: [1] Of the Moon: the half year that a running mean needs.
    few_observations: int = 24  #: [1] Fewer fix the libration poorly, so the floor is doubled.
    least_seasonal_term: float = 0.003  #: [1] A turn of the trend can mimic a smaller one.
    early_years: float = 3.0  #: [years] These set a record's level, so that noise averages out.
    libration_years: float = 3.0  #: [years] Slower changes are the trend's, and not libration's.
    rate_years: float = 2.0  #: [years] The lag of a trend's usual rate, to outweigh its noise.
    rate_share: float = 0.25  #: [1] Most of the record in that lag, to leave pairs to average.
    least_rate: float = 5e-4  #: [1/year] Even a flat trend may move where it is not measured.
    gap_share: float = 0.25  #: [1] A straight bridge may miss this much of the change across a gap.
    lunar_floor: float = 0.0015  #: [1] The lunar model's error, which stays in a year's mean.
    desert_floor: float = 0.003  #: [1] The haze, which a year's mean does not remove.
    lasting_scatter: float = 0.5  #: [1] Share of the desert's scatter that does not average out.
    sun_shift_deg: float = 10.0  #: [deg] A Sun that moves so far makes the BRDF err by one scatter.

    # The fit across the scan
    lunar_sigma: float = 0.001  #: [1] Weights the Moon in the fit, or a trend that states none.
    curvature_sigma: float = 0.35  #: [1] Of the change's shape, which is assumed without a desert.
    least_curvature_sigma: float = 0.1  #: [1] A floor, as a shape of other years may not last.
    #: [1/year] The unmeasured change of RVS: in any band, and more at 412 nm. Aqua's moved by 20%
    #: in band 8, and under 4% in bands 10 to 16, in nine years (Lee et al. 2019, section 4.2).
    unmeasured_rate: tuple[float, float] = (0.001, 0.019)
    unmeasured_power: float = 9.0  #: [1] Its fall with wavelength, to 0.5% a year at 488 nm.
    levels_off_years: float = 10.0  #: [years] Degradation slows, so that change stops growing.
    start_uncertainty_pct: float = 0.3  #: [%] A starting RVS that states none is not exact.
    angle_margin_deg: float = 2.0  #: [deg] Of a given RVS's extrapolation, as parabolas diverge.
    least_shape: float = 0.002  #: [1] A flatter prelaunch RVS is too near 1 to lend its shape.

    # The check of the diffuser
    direction_share: float = 0.08  #: [1] Of ln H, as the SDSM views the diffuser from another side.
    diffuser_drift: float = 0.0004  #: [1/year] In an unchecked m1, as the SDSM itself may drift.
    site_drift: float = 0.0001  #: [1/year] The site's own change, which limits the check.
    site_scatter: float = 0.002  #: [1] A floor, as the residuals of smoothed means understate it.
    site_correlation_years: float = 1.5  #: [years] Means that are closer are not independent.
    vapour_error: float = 0.002  #: [1] A larger yearly error means that water vapour is left in.
    check_years: float = 3.0  #: [years] Over fewer, the haze of one year would pass for a drift.
    least_error: float = 0.005  #: [1] A smaller error of m1 may be the site's.
    error_sigmas: float = 3.0  #: [1] Its significance, against a false alarm in one of many bands.
    lunar_share: float = 0.4  #: [1] If the Moon shows less of that error, it is the site's.
    band_reach: float = 0.6  #: [1] In ln(wavelength): a band further off says little of another.
    misfit_years: float = 6.0  #: [years] Smooths the fit's residual, so that haze averages out.
    corrected_share: float = 0.05  #: [1] Of a correction, which is fitted and so stays uncertain.
    extrapolated_share: float = 0.3  #: [1] Of it past the desert's years, where it is a guess.
    least_h_uncertainty_pct: float = 0.15  #: [%] A floor, as a correction does not make H exact.
