"""Earlier names of functions in `lunarlib.moon`."""

from lunarlib.moon import bad_pixels, validating

judged = validating.validated_coefficients
mask_damage = bad_pixels.mask_bad_pixels
over_each = validating.ratios_by_model
unseen_scatter = validating.out_of_sample_scatter
