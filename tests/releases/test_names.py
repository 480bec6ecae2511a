"""Each release's names, arguments, class members and flags are kept."""

import runpy

import pytest

from helpers import RELEASES
from pinned import INTERFACE

interface = runpy.run_path(str(INTERFACE))["interface"]


def broken_calls(then, now):
    """Why a call that suited the arguments `then` could fail, or mean something else, `now`."""
    left = {key: (kind, default) for key, kind, default in now}
    for place, (key, kind, default) in enumerate(then):
        if key not in left:
            yield f"{key} is gone"
            continue
        _, new_default = left.pop(key)
        if "POSITIONAL_" in kind and [list(a[:2]) for a in now[place:][:1]] != [[key, kind]]:
            yield f"{key} has moved"
        # None may stand for a value that is now looked up, as in a settings object.
        if default and new_default is None:
            yield f"{key} has lost its default"
        elif default not in (None, "...", new_default) and new_default not in ("null", "..."):
            yield f"{key} was {default} by default, and is {new_default}"
    for key, (kind, default) in left.items():
        if default is None and "VAR" not in kind:
            yield f"{key} is new, and has no default"


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_argument_and_flag_is_kept(released, release):
    then = released.interface(release)
    now = interface(name for name in then if " " not in name)
    assert len(then) > 200
    found = [f"{name} is gone" for name in then if name not in now]
    for name in then.keys() & now.keys():
        found += [f"{name}: {fault}" for fault in broken_calls(then[name], now[name])]
    assert not found, "\n".join(sorted(found))


def test_names_that_only_the_notebooks_use_are_among_them(released):
    assert released.interface("d036c16").keys() >= {
        "lunarlib.diffuser.quality:graded",
        "lunarlib.notebook:closure.of_h_factor",
        "lunarlib.notebook.kinds:Folder",
        "lunarlib.plots.chapters:lunar_trending.shown_bands",
    }
