"""Thresholds and allowances for lunar irradiances, ratios, trends and fitted models."""

from dataclasses import dataclass

from lunarlib.settings.section import Section


@dataclass(frozen=True, kw_only=True, repr=False)
class MoonSettings(Section):
    """The table ``[moon]``, for `lunarlib.moon`."""

    # Faults in a record of irradiances. All are our choices. Evidence and costs are twice the
    # logarithm of odds.
    implausible_factor: float = 5.0  #: [1] No calibration is so far from the model.
    #: [1] A band's median ratio. At the launch calibration, old blue bands fall to about 0.5.
    usual_band_ratio: tuple[float, float] = (0.38, 1.9)
    unit_match_decades: float = 0.3  #: [1] Within a factor of two of a unit, it is named.
    ground_km: float = 10.0  #: [km] Most of the atmosphere is over a lower observer.
    sampled_views: int = 120  #: [1] Bounds the time spent on the clock and the distances.
    sampled_band_share: float = 0.9  #: [1] A band with fewer of the views would thin the sample.
    sampled_phase_deg: float = 95.0  #: [deg] The model's error is not described past this.
    steady_pct: float = 0.2  #: [%] So little noise leaves nothing for a fault to explain.
    steady_views: int = 6  #: [1] Fewer views can be that steady by chance.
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
    run_sigma: float = 3.0  #: [1] Neighbours within so many scatters are on one level.
    run_floor_pct: float = 0.3  #: [%] Or within this, in a very quiet record.
    run_slope_factor: float = 2.0  #: [1] Slopes within this factor are one trend.
    run_gap_days: float = 120.0  #: [day] The gain may have changed in a longer gap.
    sparse_views: int = 6  #: [1] Fewer within a year either way cannot show curvature.
    sparse_end_slope: float = 5.0  #: [1] Degradation can be so much steeper just after launch.
    end_sigma: float = 5.0  #: [1] Scatters by which a record's last views leave its line.
    end_line_views: int = 12  #: [1] About a year of views sets that line.
    end_least_views: int = 6  #: [1] Fewer views give no line to judge by.
    end_recent_views: int = 2000  #: [1] Bounds the time spent on a long record.
