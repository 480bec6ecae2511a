"""Each equation against arithmetic that is written out, and the folder's purity."""

import ast
import inspect
import re
from math import cos, exp, pi

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from helpers import ROOT
from lunarlib import equations as eq
from lunarlib import radiometry

NAN = np.nan
MODULES = sorted((ROOT / "lunarlib" / "equations").glob("*.py"))
positive = st.floats(0.1, 10)


def along(dim, *values):
    return xr.DataArray(np.array(values, float), dims=dim)


def check(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-15)


def test_dn_star():
    check(eq.dn_star(np.array([1000.0]), 0.002, np.array([288.0]), 283.0), 1010)
    assert eq.dn_star(np.ones(1, "float32"), 0.002, np.array([288.0]), 283.0).dtype == "float32"


def test_modis_reflectance():
    check(eq.modis_reflectance(1000, 2e-4, 0.8, 1.1), 0.2 * 1.21 / 0.8)


def test_radiance_of():
    check(eq.radiance_of(0.3, 1600, 2), 120 / pi)


def test_reflectance_of():
    check(eq.reflectance_of(100, 1600, 2), pi / 4)


C = along("order", 1, 0.5, 0.01).assign_coords(order=[0, 1, 2])


def test_polynomial_response():
    check(eq.polynomial_response(along("scan", 0, 20), C), [1, 1 + 10 + 4])


def test_viirs_radiance():
    radiance = eq.viirs_radiance(along("scan", 20), C, 1.2, 0.9)
    check(radiance, 1.2 * 15 / 0.9)
    assert radiance.attrs == {"units": "W m-2 sr-1 um-1"}


def test_rsr_weights():
    weights = eq.rsr_weights(np.array([400.0, 410, 440]), np.array([0.2, 1, 0.6]))
    check(weights, [0.2 * 5 / 30, 1 * 20 / 30, 0.6 * 15 / 30])


def test_modulated_average():
    w, n, x, t = (along("wavelength", *pair) for pair in [(2, 6), (0.25, 0.75), (3, 5), (0.5, 1)])
    check(eq.modulated_average(w, n, x, t), (2 * 0.5 * 3 + 6 * 5) / (0.125 + 0.75))


def test_sd_illumination():
    check(eq.sd_illumination(0.1, 0.5, 0.96, 2), 0.048 / 4)


def test_sd_radiance():
    check(eq.sd_radiance(0.05, 0.8, 1500), 60 / pi)


def test_m1_from_sd():
    check(eq.m1_from_sd(0.05, 2000, 0.8), 2e-5)


def test_f_from_sd():
    check(eq.f_from_sd(30, 20, 0.98), 1.47)


def test_the_diffuser_equations_keep_single_precision():
    one = np.ones(1, "float32")
    light = eq.sd_illumination(one, one, one)
    assert eq.m1_from_sd(light, one).dtype == "float32"
    assert eq.f_from_sd(eq.sd_radiance(light), one).dtype == "float32"


def test_ratio_model():
    check(eq.ratio_model(0.25, 52, 1.1, 0.2, 0.003), 1.1 * 1.05 / 1.003)


def test_h_rta():
    check(eq.h_rta(0.7, 1.05), 0.735)


def test_detector_excess():
    check(eq.detector_excess(along("detector", 98, NAN, 102)), [-0.02, NAN, 0.02])


def test_striping_excess():
    check(eq.striping_excess(2e-4, 4e-3, 0.3, np.array([-7, 0, 8])), [0.0098, 0, -0.0112])


def test_sdsm_h():
    dc_sd, dc_sun = along("scan", 36, 22.5, NAN), along("scan", NAN, 30, 44)
    tau_sun, cos_theta = along("scan", 1, 0.03, 0.04), along("scan", 0.5, 0.25, 1)
    h = eq.sdsm_h(dc_sd, dc_sun, brf=0.9, tau_sd=0.1, tau_sun=tau_sun, cos_theta=cos_theta)
    check(h, (800 + 1000) / (1000 + 1100))


def test_h_seen_by_sdsm():
    h = eq.h_seen_by_sdsm(np.array([[0.6, 0.8, 1]]), np.array([[3.0, 1, 0], [0, 1, 1]]))
    check(h, [[(1.8 + 0.8) / 4, (0.8 + 1) / 2]])


def test_power_law_degradation():
    check(eq.power_law_degradation(0.5, 0.01, 4), 0.16)


def test_detector_9_ratio():
    check(eq.detector_9_ratio(0.72, 0.96), 0.75)


def test_detector_9_h():
    h_9 = 1 - 0.02 / 0.936**4
    check(eq.detector_9_h(0.936, 0.02 / h_9, 4), h_9)


def test_pixel_angle_mrad():
    check(eq.pixel_angle_mrad(0.75, 824), 750 / 824)


def test_pixel_solid_angle():
    check(eq.pixel_solid_angle(250 / 705, 250 / 705), 1 / (705 * 4) ** 2)
    check(eq.pixel_solid_angle(0.9, 0.3), 2.7e-7)


def test_oversampling_factor():
    check(eq.oversampling_factor(1.4, 0.4), 3.5)


def test_summed_irradiance():
    radiance = np.array([[[1, 2], [3, 4]], [[5, 6], [7, NAN]]])  # scan, detector, sample
    check(eq.summed_irradiance(radiance, 2e-6, (1, 2)), [2e-6 * 10, NAN])
    check(eq.summed_irradiance(radiance, 2e-6, (0, 2), f_os=4), [2e-6 * 14 / 4, NAN])


def test_coefficient_from_moon():
    check(eq.coefficient_from_moon(0.8), 1.25)


def test_inverse_square():
    check(eq.inverse_square(1.25, 192_200), 4 / 1.5625)


def test_smooth_terms():
    g, sun = pi / 3, pi / 4
    expected = [1, g, g**2, g**3, sun, sun**3, sun**5, 5, -3, 5 * sun, -3 * sun]
    check(eq.smooth_terms(-60, 45, 5, -3), expected)


def test_opposition_terms():
    check(eq.opposition_terms(-8, (4, 16, -30, 19)), [exp(-2), exp(-0.5), cos(2)])


def test_rolo_reflectance():
    abcd = [-2, -1.5, 0.4, -0.2, 0.04, 0.01, -0.004, 3e-4, -1e-3, 9e-4, 7e-4, 0.3, -0.1, 0.005]
    g, sun = pi / 6, pi / 5
    phase = -2 - 1.5 * g + 0.4 * g**2 - 0.2 * g**3 + 0.04 * sun + 0.01 * sun**3 - 0.004 * sun**5
    libration = 3e-4 * 5 + 1e-3 * 3 + 9e-4 * sun * 5 - 7e-4 * sun * 3
    opposition = 0.3 * exp(-7.5) - 0.1 * exp(-2.5) + 0.005 * cos(4)
    angles = np.array([[-30.0], [36], [5], [-3]])
    found = eq.rolo_reflectance(np.array([abcd]), (4, 12, -30, 15), *angles)
    check(found, [[exp(phase + libration + opposition)]])


def test_disk_irradiance():
    check(eq.disk_irradiance(0.05, 2000), 6.4177e-3 / pi)


def test_phase_curve():
    a = np.array([[5, 4, 3, 2, 1], [1, -1, 0, 0, 0]])
    check(eq.phase_curve(np.array([0, 2, -1]), a), [[5, 1], [5 + 8 + 12 + 16 + 16, -1], [3, 2]])


def test_libration_basis():
    check(eq.libration_basis(2, -3, 1.5), [[2, -3, 4, 9, -6, 1.5]])


def test_libration_effect():
    basis, c = np.array([[2, -3, 4, 9, -6, 1.5]]), 1e-3 * np.array([[1, 2, 3, 4, 5, 6]])
    check(eq.libration_effect(basis, c), [[1e-3 * (2 - 6 + 12 + 36 - 30 + 9)]])


def test_empirical_irradiance():
    check(eq.empirical_irradiance(2, -0.01), 1.98)


def test_scan_position():
    check(eq.scan_position(np.array([25, -53, -14]), 25, -53), [0, 1, 0.5])


def test_rvs_basis():
    check(eq.rvs_basis(np.array([0, -0.5]), 3), [[0, 0, 0], [-0.5, 0.25, -0.125]])


def test_modulation_bias():
    weights, scene = along("wavelength", 0.9, 0.1), along("wavelength", 0.2, 0.05)
    transmission = xr.DataArray([[0.5, 1], [0.7, 0.7]], dims=("time", "wavelength"))
    bias = eq.modulation_bias(weights, weights, scene, transmission)
    check(bias, [(0.09 + 0.005) / (0.45 + 0.1) / (0.18 + 0.005), 1])


def test_m11_ratio():
    check(eq.m11_ratio(51, 50), 1.02)


M11 = (
    along("time", 1, 1.2)
    * along("scan_angle", 1, 1.1, 1).assign_coords(scan_angle=[-50, -30, 50])
    * along("mirror_side", 0.99, 1.01)
    * along("detector", 1.02, 0.98)
)


def test_scene_mean():
    check(eq.scene_mean(M11), [1.05, 1.26])


def test_normalise_m11():
    corner = eq.normalise_m11(M11).isel(scan_angle=1, mirror_side=0, detector=0)
    check(corner, [1.1 * 0.99 * 1.02 / 1.05] * 2)


def test_vicarious_gain():
    check(eq.vicarious_gain(M11), 2 / (1.05 + 1.26))


def test_model_ratio():
    check(eq.model_ratio(2.1, 2), 1.05)


R_A, R_B = along("time", 1.067, NAN, 1.1, 1.133), along("time", 0.96, 1, 1.04)


def test_double_ratio():
    check(eq.double_ratio(R_A, R_B), 1.1)


def test_std_pct():
    check(eq.std_pct(R_A, R_B), (3**2 + 4**2) ** 0.5)


def test_solar_factor():
    check(eq.solar_factor(e_sun_a=2000, e_sun_b=2040), 1.02)


def test_difference_pct():
    check(eq.difference_pct(along("pair", 1.05), 0.98), 2.9)


def test_in_quadrature():
    check(eq.in_quadrature(1, -2, np.array([2, NAN])), [3, NAN])


@given(positive, positive, positive)
def test_reflectance_undoes_radiance(rho, e_sun, d):
    check(eq.reflectance_of(eq.radiance_of(rho, e_sun, d), e_sun, d), rho)


@given(positive, positive, positive, positive)
def test_calibrated_diffuser_counts_return_the_diffuser(dn, h, d, rvs):
    light = eq.sd_illumination(0.1, 0.5, 0.96, d)
    check(eq.modis_reflectance(dn, eq.m1_from_sd(light, dn, h), 1, d), 0.048 * h)
    counts, l_sd = along("scan", dn), eq.sd_radiance(light, h, 1500)
    f = eq.f_from_sd(l_sd, eq.polynomial_response(counts, C), rvs)
    check(eq.viirs_radiance(counts, C, f, rvs), l_sd)


@given(st.lists(st.tuples(positive, positive, positive), min_size=2, max_size=20))
def test_a_band_average_is_the_trapezoid_rule(samples):
    steps, rsr, spectrum = np.array(samples).T
    nm = steps.cumsum()
    expected = np.trapezoid(rsr * spectrum, nm) / np.trapezoid(rsr, nm)
    check(eq.rsr_weights(nm, rsr) @ spectrum, expected)


@given(positive)
def test_the_lunar_scale_cancels_in_a_comparison(scale):
    r_a, r_b = eq.model_ratio(R_A, scale), eq.model_ratio(R_B, scale)
    check([eq.double_ratio(r_a, r_b), eq.std_pct(r_a, r_b)], [1.1, 5])


def nodes(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def test_every_function_is_exported():
    defined = [n.name for path in MODULES for n in nodes(path) if isinstance(n, ast.FunctionDef)]
    assert sorted(defined) == sorted(eq.__all__)


def test_every_equation_is_tested_and_in_the_table():
    page = (ROOT / "book" / "equations.md").read_text(encoding="utf-8")
    for name in eq.__all__:
        assert f"eq.{name}(" in inspect.getsource(globals()[f"test_{name}"])
        assert f"`~{getattr(eq, name).__module__}.{name}`" in page


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.stem)
def test_the_folder_is_pure(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            assert {alias.name for alias in node.names} <= {"numpy", "xarray"}
        if isinstance(node, ast.ImportFrom):
            assert re.fullmatch(r"typing|lunarlib\.equations\.\w+", node.module)
        if isinstance(node, ast.Call):
            assert not re.search(r"\b(open|load|read|save|print|warn)", ast.unparse(node.func))
        assert not isinstance(node, ast.Compare | ast.Raise | ast.Global), "a threshold or a state"


def test_the_radiometry_module_has_the_same_functions():
    for name in radiometry.__all__:
        assert getattr(radiometry, name) is getattr(eq, name)
