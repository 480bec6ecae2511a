"""A wheel and a git URL, each installed into a new environment outside the checkout."""

import os
import subprocess
import sys
import venv

import pytest

from helpers import ROOT, table


def run(*words, cwd):
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}
    environment["PATH"] = os.pathsep.join([str(cwd / "env" / "bin"), os.defpath])
    done = subprocess.run(
        list(map(str, words)), cwd=cwd, env=environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    venv.create(folder / "env", with_pip=True)
    run(
        folder / "env/bin/pip",
        "install",
        "--quiet",
        "-c",
        ROOT / "requirements.txt",
        next(folder.glob("*.whl")),
        cwd=folder,
    )
    return folder


def test_the_wheel_compares_and_builds_the_book(home):
    assert len(table(run("lunarlib", "compare", "snpp", "noaa20", cwd=home))) == 14
    run("lunarlib", "book", cwd=home)
    assert (home / "_build" / "html" / "notebooks" / "modis_gain.html").is_file()


def test_the_templates_work(home):
    run("lunarlib", "init", "mine", cwd=home)
    for name in ("_config.yml", "_toc.yml", "book/limits.md", "notebooks/validation.ipynb"):
        assert (home / "mine" / name).read_bytes() == (ROOT / name).read_bytes()
    out = run(
        "lunarlib",
        "predict",
        "mine/inputs/observations.csv",
        "--sensor",
        "mine/inputs/my_imager.toml",
        cwd=home,
    )
    assert table(out).ratio.between(0.9, 1.2).all()


def test_lab_says_what_it_needs(home):
    done = subprocess.run(
        [home / "env/bin/lunarlib", "lab"], cwd=home, capture_output=True, text=True
    )
    assert done.returncode == 2 and "pip install jupyterlab" in done.stderr


def test_a_git_url(home):
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    run(
        "pip",
        "install",
        "--quiet",
        "--force-reinstall",
        "--no-deps",
        f"git+{ROOT.as_uri()}",
        cwd=home,
    )
    assert len(table(run("lunarlib", "compare", "noaa20", "noaa21", cwd=home))) == 14
