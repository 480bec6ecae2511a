"""Today's chapters run on each release's files, keep every name, and give the same numbers."""

import pytest

from helpers import run_chapter
from pinned import NUMBERS, RUNS
from sameness import changed_products

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")


@pytest.mark.parametrize("name", RUNS)
def test_a_chapter_gives_what_it_gave(released, request, tmp_path, name):
    run = RUNS[name]
    data = request.getfixturevalue("data") if run.needs_data else None
    run_chapter(run.chapter, tmp_path, **released.parameters(run, data))
    found = changed_products(released.products(run, NUMBERS, data), tmp_path, run)
    if run.release != NUMBERS:
        found += changed_products(released.products(run, data=data), tmp_path, run, values=False)
    assert not found, "\n".join(found)
