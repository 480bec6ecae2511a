"""Each release's notebooks run against today's package, and keep their parameters."""

import pickle
import runpy

import pytest

from helpers import RELEASES, ROOT, run_chapter
from lunarlib.cli.execution import defaults, read_notebook
from pinned import NUMBERS, RUNS, SCRIPT, UNSAVED
from sameness import changed_products, differences

pytestmark = pytest.mark.filterwarnings("ignore::lunarlib.InputWarning")
results = runpy.run_path(str(SCRIPT))["results"]
FIRST_RUNS = {(run.release, run.chapter): run for run in reversed(RUNS.values())}


@pytest.mark.parametrize(("release", "chapter"), FIRST_RUNS)
def test_a_released_notebook_saves_what_it_saved(released, tmp_path, release, chapter):
    run = FIRST_RUNS[release, chapter]
    path = released.tree(release) / "notebooks" / f"{chapter}.ipynb"
    run_chapter(path, tmp_path, **released.parameters(run))
    found = changed_products(released.products(run), tmp_path, run, values=release == NUMBERS)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("chapter", UNSAVED)
@pytest.mark.parametrize("release", RELEASES)
def test_the_numbers_of_a_notebook_that_saves_nothing(released, tmp_path, release, chapter):
    run = UNSAVED[chapter]
    path = released.tree(release) / "notebooks" / f"{chapter}.ipynb"
    now = results(run_chapter(path, tmp_path, **released.parameters(run)))
    if release == NUMBERS:
        then = pickle.loads((released.products(run) / "variables.pickle").read_bytes())
        assert then and then.keys() <= now.keys()
        found = [line for name in then for line in differences(then[name], now[name], name)]
        assert not found, "\n".join(found)


@pytest.mark.parametrize("release", RELEASES)
def test_every_notebook_is_run_here_and_keeps_its_parameters(released, release):
    paths = sorted((released.tree(release) / "notebooks").glob("*.ipynb"))
    run_here = {chapter for owner, chapter in FIRST_RUNS if owner == release} | UNSAVED.keys()
    assert {path.stem for path in paths} == run_here
    for path in paths:
        then, now = (defaults(read_notebook(p)) for p in (path, ROOT / "notebooks" / path.name))
        assert then.keys() <= now.keys(), path.stem
        if release == NUMBERS:
            # An empty text and an empty list both mean that nothing is given.
            changed = [key for key in then if then[key] != now[key] and (then[key] or now[key])]
            assert not changed, path.stem
