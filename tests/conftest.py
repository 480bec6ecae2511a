"""Fixtures and policy for all the tests."""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from pinned import Released

# No test uses what this user has fetched, unless it names a folder of its own.
os.environ["LUNARLIB_DOWNLOADS"] = os.devnull
# Whether a bar appears depends on the clock, and stored notebook outputs must not.
os.environ["LUNARLIB_PROGRESS"] = "0"
# With so many libraries loaded, the collector would take a tenth of the time.
gc.set_threshold(100_000)

settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of third-party files, which are read in place."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LUNARLIB_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no third-party test data at {folder}; set LUNARLIB_TEST_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def released():
    """Each release's files, and what its own code makes."""
    releases = Released()
    yield releases
    releases.close()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("LUNARLIB_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"skipped, but should run: {report.longrepr}"
    return report
