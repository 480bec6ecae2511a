"""Results reach their folder whole or not at all."""

import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lunarlib import InputError
from lunarlib.support.publish import WHOLE, publishing

NAMES = ["a.csv", "glod/b.nc", "report.html"]


def publish(out, text, names=NAMES):
    with publishing(out) as new:
        for name in names:
            (new / name).parent.mkdir(exist_ok=True)
            (new / name).write_text(text)


def held(out):
    files = (path for path in out.rglob("*") if path.is_file())
    return {path.relative_to(out).as_posix(): path.read_text() for path in files}


def test_other_files_are_kept_but_a_book_is_replaced(tmp_path):
    publish(tmp_path, "old", ["glod/mine.nc", "html/gone.html", f"html/{WHOLE}"])
    publish(tmp_path, "new", ["glod/b.nc", f"html/{WHOLE}"])
    assert held(tmp_path) == {"glod/mine.nc": "old", "glod/b.nc": "new", f"html/{WHOLE}": "new"}


def test_a_folder_in_the_way_leaves_both_results_whole(tmp_path):
    publish(tmp_path, "old", NAMES[:2] + ["report.html/mine"])
    before = held(tmp_path)
    with pytest.raises(InputError, match="report.html: cannot be replaced .it is a folder"):
        publish(tmp_path, "new")
    (kept,) = tmp_path.glob("unpublished-*")
    assert held(kept) == dict.fromkeys(NAMES, "new")
    shutil.rmtree(kept)
    assert held(tmp_path) == before


@given(st.integers(1, 6), st.sampled_from([PermissionError, KeyboardInterrupt]))
def test_a_failure_at_any_move_leaves_the_earlier_result(step, failure):
    rename, calls = Path.rename, []

    def failing(source, target):
        calls.append(source)
        if len(calls) == step:
            raise failure
        return rename(source, target)

    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        publish(out := Path(name), "old")
        patch.setattr(Path, "rename", failing)
        with pytest.raises((InputError, KeyboardInterrupt)):
            publish(out, "new")
        left = {name: text for name, text in held(out).items() if "unpublished" not in name}
        assert left == dict.fromkeys(NAMES, "old")


KILLED = """
import os, sys
from pathlib import Path
from lunarlib.support.publish import publishing
rename, calls = Path.rename, []
def dying(source, target):
    calls.append(rename(source, target))
    if len(calls) == 3:
        os._exit(9)
Path.rename = dying
with publishing(Path(sys.argv[1])) as new:
    for name in "abc":
        (new / name).write_text("new")
    if sys.argv[2] == "writing":
        os._exit(9)
"""


@pytest.mark.parametrize(("when", "text"), [("writing", "old"), ("moving", "new")])
def test_the_next_run_tidies_up_after_a_killed_one(tmp_path, when, text):
    publish(tmp_path, "old", "abc")
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, when]).returncode == 9
    assert any(tmp_path.glob(".run-*"))
    (tmp_path / ".run-of0_1_0").mkdir()
    publish(tmp_path, "", [])
    assert held(tmp_path) == dict.fromkeys("abc", text) and not any(tmp_path.glob(".run-*"))


def test_a_living_run_is_left_alone(tmp_path):
    with publishing(tmp_path) as new:
        (new / "slow").write_text("first")
        publish(tmp_path, "second", ["quick"])
    assert held(tmp_path) == {"slow": "first", "quick": "second"}


def test_runs_at_once_leave_one_result(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: publish(tmp_path, str(n)), range(20)))
    assert held(tmp_path).keys() == set(NAMES) and len(set(held(tmp_path).values())) == 1


@pytest.mark.parametrize(("parent", "made"), [(0o777, 0o777), (0o775, 0o775), (0o1777, 0o755)])
def test_a_teams_folder_stays_the_teams(tmp_path, parent, made):
    tmp_path.chmod(parent)
    before = os.umask(0o022)
    try:
        publish(tmp_path / "pair", "mine", [*NAMES, f"html/{WHOLE}"])
    finally:
        os.umask(before)
    for folder in ("pair", "pair/glod", "pair/html"):
        assert (tmp_path / folder).stat().st_mode & 0o777 == made


def test_a_second_user_replaces_the_first_users_result():
    """Only root can act as two users. Anyone else gets the second user's view of the files."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o777)
        out, me = Path(name, "pair"), os.geteuid()
        for user in (60001, 60002):
            os.seteuid(me or user)
            try:
                publish(out, str(user))
            finally:
                os.seteuid(me)
            for file in NAMES:
                (out / file).chmod(0o444)
        assert held(out) == dict.fromkeys(NAMES, "60002")
