"""Compare sensors through the Moon: in pairs, and all at once."""

from lunarlib.compare.absolute import (
    lime_over_nist,
    over_nist,
    record_over_nist,
    records_over_nist,
    scale_table,
)
from lunarlib.compare.accounting import each_over_model, ledger, left_out, screened
from lunarlib.compare.findings import caveats
from lunarlib.compare.joint import harmonise
from lunarlib.compare.matched import matched_difference
from lunarlib.compare.matching import common_period, match_bands, observed
from lunarlib.compare.pairwise import (
    calibration_uncertainty,
    comparison_table,
    description,
    model_sensitivity,
    model_uncertainty,
    ratio_of_ratios,
    statistical_interval,
    total_interval,
)
from lunarlib.compare.references import load_reference, published_differences, terra_aqua_curves
from lunarlib.compare.sides import Sides, with_other_models
from lunarlib.compare.solar import solar_correction, to_common_spectrum
from lunarlib.equations import difference_pct

__all__ = [
    "Sides",
    "calibration_uncertainty",
    "caveats",
    "common_period",
    "comparison_table",
    "description",
    "difference_pct",
    "each_over_model",
    "harmonise",
    "ledger",
    "left_out",
    "lime_over_nist",
    "load_reference",
    "match_bands",
    "matched_difference",
    "model_sensitivity",
    "model_uncertainty",
    "observed",
    "over_nist",
    "published_differences",
    "ratio_of_ratios",
    "record_over_nist",
    "records_over_nist",
    "scale_table",
    "screened",
    "solar_correction",
    "statistical_interval",
    "terra_aqua_curves",
    "to_common_spectrum",
    "total_interval",
    "with_other_models",
]
