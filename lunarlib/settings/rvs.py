"""Thresholds and allowances for the desert, the lunar trend and RVS."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class RvsSettings(Section):
    """The table ``[rvs]``, for `lunarlib.rvs`."""

    # The desert's overpasses
    most_zenith_deg: float = 75.0  #: [deg] Of the Sun or the sensor. Our choice: paths grow long.
    least_repeats: int = 10  #: [1] Overpasses that make a repeat angle. Our choice, for a median.
    repeat_width_deg: float = 0.6  #: [deg] Spread of one repeat angle. Our choice.
    repeat_spacing_deg: float = 1.5  #: [deg] Least between two of them. Our choice.
    repeat_prominence: float = 0.05  #: [1] Least peak of one, over the highest. Our choice.
    repeat_reach_deg: float = 3.0  #: [deg] An overpass further off is not at one. Our choice.
    most_repeat_angles: int = 24  #: [1] With more, the orbit has drifted. Our choice.
    most_groups: int = 16  #: [1] Of angles that do not repeat. The orbit's cycle has 16 days.
    group_reach_deg: float = 10.0  #: [deg] Furthest that an overpass is moved. Our choice.
    cloud_texture: float = 2.0  #: [1] Spatial deviation over the usual, in cloud. Our choice.
    bluest_allowance: float = 1.5  #: [1] Widens the test of dust in one band alone. Our choice.
    least_scatter: float = 1e-4  #: [1] Our choice: a record without noise gets a finite weight.
    knot_years: float = 2.0  #: [years] Our choice: degradation must not follow the seasons.
    seasonal_overpasses: int = 15  #: [1] Fewest for a group's seasonal term. Our choice.
    seasonal_years: float = 1.5  #: [years] And their span. Our choice, to tell it from a drift.
    least_overpasses: int = 180  #: [1] Fewest for RVS. Our choice: half a year of daily views.

    # Steps in the desert's record
    least_step: float = 0.015  #: [1] Our choice: haze makes smaller changes.
    least_band_step: float = 0.005  #: [1] Of that step in any other band. Our choice.
    step_sigmas: float = 7.0  #: [1] A step's significance. Our choice, for thousands of trials.
    step_side_overpasses: int = 20  #: [1] Fewest on each side. Our choice: weather lasts for days.
    step_reach_overpasses: int = 60  #: [1] Fewest to search, and widest range of dates. Our choice.
    step_chi_square: float = 12.0  #: [1] A date within this of the best is possible. Our choice.
    same_step_days: int = 45  #: [days] Bands' steps this close are one. Our choice.
    most_steps: int = 6  #: [1] In one band. Our choice, to end the search.

    # The trends of the Moon and the desert
    m1_holds_days: int = 10  #: [days] Past the diffuser's record. Our choice: m1 changes slowly.
    unused_days: int = 90  #: [days] Views further past it are reported. Our choice.
    reach_days: float = 182.625  #: [days] The gap that a one-year running mean can span.
    holds_days: float = 60.0  #: [days] A trend or H counts as measured past its data. Our choice.
    least_observations: int = 6  #: [1] Of the Moon, for a trend. Our choice: half a year's.
    few_observations: int = 24  #: [1] With fewer, the Moon's floor is doubled. Our choice.
    least_seasonal_term: float = 0.003  #: [1] Our choice: a turn of the trend leaves a smaller one.
    early_years: float = 3.0  #: [years] The start that sets a record's level. Our choice.
    libration_years: float = 3.0  #: [years] Slower changes are not libration's. Our choice.
    rate_years: float = 2.0  #: [years] The lag of a trend's usual rate. Our choice, against noise.
    rate_share: float = 0.25  #: [1] Most of the record that this lag may take. Our choice.
    least_rate: float = 5e-4  #: [1/year] Allowed for where a trend is not measured. Our choice.
    gap_share: float = 0.25  #: [1] Of the change across a gap, that a bridge may miss. Our choice.
    lunar_floor: float = 0.0015  #: [1] The lunar model's error in a year's mean. Our choice.
    desert_floor: float = 0.003  #: [1] The haze that is left in a year's mean. Our choice.
    lasting_scatter: float = 0.5  #: [1] Share of the desert's scatter that lasts. Our choice.
    sun_shift_deg: float = 10.0  #: [deg] Makes the BRDF's error one scatter. Our choice.

    # The fit across the scan
    lunar_sigma: float = 0.001  #: [1] Weights the Moon, or a trend that states none. Our choice.
    curvature_sigma: float = 0.35  #: [1] Of the change's shape, where never measured. Our choice.
    least_curvature_sigma: float = 0.1  #: [1] The same, if measured in other years. Our choice.
    #: [1/year] The unmeasured change of RVS: in any band, and more at 412 nm. Aqua's moved by 20%
    #: in band 8, and under 4% in bands 10 to 16, in nine years (Lee et al. 2019, section 4.2).
    unmeasured_rate: tuple[float, float] = (0.001, 0.019)
    unmeasured_power: float = 9.0  #: [1] Its fall with wavelength. Our choice: 0.5% at 488 nm.
    levels_off_years: float = 10.0  #: [years] When that change stops growing. Our choice.
    start_uncertainty_pct: float = 0.3  #: [%] Of a starting RVS that states none. Our choice.
    angle_margin_deg: float = 2.0  #: [deg] Most that a given RVS is extrapolated. Our choice.
    least_shape: float = 0.002  #: [1] A flatter prelaunch RVS lends no shape. Our choice.

    # The check of the diffuser
    direction_share: float = 0.08  #: [1] Of ln H, for the SDSM's other direction. Our choice.
    diffuser_drift: float = 0.0004  #: [1/year] Allowed for in an unchecked m1. Our choice.
    site_drift: float = 0.0001  #: [1/year] Allowed for in the site itself. Our choice.
    site_scatter: float = 0.002  #: [1] Least scatter of its yearly means. Our choice.
    site_correlation_years: float = 1.5  #: [years] How long they stay alike. Our choice.
    vapour_error: float = 0.002  #: [1] Most in a year's mean, in water vapour's bands. Our choice.
    check_years: float = 3.0  #: [years] Fewest for the check. Our choice: haze varies by the year.
    least_error: float = 0.005  #: [1] A smaller error of m1 may be the site's. Our choice.
    error_sigmas: float = 3.0  #: [1] Its significance. Our choice, against false alarms.
    lunar_share: float = 0.4  #: [1] Of that error, which the Moon must show. Our choice.
    band_reach: float = 0.6  #: [1] In ln(wavelength), over which bands share an error. Our choice.
    misfit_years: float = 6.0  #: [years] Smooths the fit's residual. Our choice, against haze.
    corrected_share: float = 0.05  #: [1] Of a correction, that stays uncertain. Our choice.
    extrapolated_share: float = 0.3  #: [1] The same, past the desert's years. Our choice.
    least_h_uncertainty_pct: float = 0.15  #: [%] Left in H after a correction. Our choice.
