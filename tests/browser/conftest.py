import json
import os
import shutil
import subprocess
import sys
import time

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="package")
def browser():
    program = (
        os.environ.get("LUNARLIB_CHROMIUM")
        or shutil.which("chromium")
        or shutil.which("chromium-browser")
    )
    if not program:
        pytest.skip("no Chromium on the PATH; install it, or set LUNARLIB_CHROMIUM")
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=quiet)


@pytest.fixture
def page(browser):
    """A page that may not leave this machine. Whatever it tries to fetch is in `page.outside`."""
    page = browser.new_page(viewport={"width": 1366, "height": 900})
    page.outside = []

    def guard(route):
        if route.request.url.startswith(("file:", "http://127.0.0.1:")):
            route.continue_()
        else:
            page.outside.append(route.request.url)
            route.abort()

    page.route("**/*", guard)
    yield page
    page.close()


_LAB_OPTIONS = [
    "--no-browser",
    "--allow-root",
    "--ip=127.0.0.1",
    "--port=0",
    "--expose-app-in-browser",
    "--LabApp.news_url=",
    "--LabApp.extension_manager=readonly",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]


@pytest.fixture
def lab(page, tmp_path):
    """Start ``lunarlib lab`` in a folder, follow the start notebook's link, and run all cells."""
    settings = tmp_path / "settings" / "@jupyterlab" / "notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    folders = {
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "spaces",
    }
    environment = os.environ | {name: str(tmp_path / folder) for name, folder in folders.items()}
    servers = []

    def run(folder, title):
        words = [sys.executable, "-m", "lunarlib", "lab", "--folder", folder, "--", *_LAB_OPTIONS]
        servers.append(subprocess.Popen(words, env=environment))
        deadline = time.monotonic() + 90
        while not any(tmp_path.glob("runtime/jpserver-*-open.html")):
            assert time.monotonic() < deadline and servers[-1].poll() is None
            time.sleep(0.2)
        info = json.loads(next(tmp_path.glob("runtime/jpserver-*.json")).read_text())
        page.set_default_timeout(120_000)
        page.goto(f"http://127.0.0.1:{info['port']}/?token={info['token']}")
        page.get_by_role("link", name=title, exact=True).click()
        page.wait_for_function(
            """() => {
              const context = window.jupyterapp?.shell.currentWidget?.sessionContext;
              return context?.path.startsWith("notebooks/")
                && context.session?.kernel?.status == "idle";
            }"""
        )
        page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells')")

    yield run
    for server in servers:
        server.terminate()
        server.wait()
