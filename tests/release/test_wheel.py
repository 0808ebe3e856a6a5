"""The wheel, unpacked and run from outside the checkout on this environment's libraries."""

import ast
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
from importlib.metadata import packages_distributions
from zipfile import ZipFile

import httpx
import pytest
from hatchling.builders.wheel import WheelBuilder

from tests.manual.pages import ROOT
from tests.manual.samples import BUY_ORDERS, SELL_ORDERS, write_files
from tests.servers.hosting import Process, wait_until

SOURCE = ROOT / "services"


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def files_under(folder):
    files = (path for path in (folder / "gridreserve").rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in files if "__pycache__" not in path.parts}


def test_the_wheel_holds_the_whole_package_and_its_licence(unpacked):
    assert files_under(unpacked) == files_under(SOURCE)
    assert list(unpacked.glob("*.dist-info/licenses/LICENSE"))


def test_the_wheel_settles_clears_and_serves(unpacked, tmp_path):
    # Without `site`, the editable install cannot stand in for a file that the wheel lacks.
    command = [sys.executable, "-S", "-m", "gridreserve"]
    env = {name: value for name, value in os.environ.items() if not name.startswith("GRIDRESERVE_")}
    env["PYTHONPATH"] = os.pathsep.join([str(unpacked), *map(sysconfig.get_path, ("purelib", "platlib"))])
    write_files(tmp_path, {"book/sell.csv": SELL_ORDERS, "book/buy.csv": BUY_ORDERS})
    for line in (
        "simulate --out fleet --day 2026-10-14 --units 1 --providers 1",
        "settle fleet --month 2026-10 --out settled --documents",
        "clear sr book --out cleared",
    ):
        done = subprocess.run(
            [*command, *line.split()], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
    assert list(tmp_path.glob("settled/documents/*statement.pdf"))
    assert "A1,accepted,30" in (tmp_path / "cleared/orders.csv").read_text()

    server = Process([*command, "serve", "--port", 0], tmp_path / "serve.log", cwd=tmp_path, env=env)
    server.start()
    try:
        wait_until(lambda: "Serving at" in server.log() or not server.running, "the server", 300, server.log)
        assert server.running, server.log()
        with httpx.Client(base_url=re.search(r"http://\S+", server.log())[0], timeout=120) as client:
            linked = re.findall(r'"(/static/[^"]+)"', client.get("/login").text)
            assert {client.get(path).status_code for path in linked} == {200}
    finally:
        server.kill()


def normal(name):
    return re.sub(r"[-_.]+", "-", name).lower()


def test_every_imported_library_is_a_declared_dependency():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    declared = {normal(re.match(r"[\w.-]+", line)[0]) for line in required}
    imported = set()
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    libraries = imported - sys.stdlib_module_names - {"gridreserve"}
    assert "polars" in libraries
    owners = packages_distributions()
    assert {name for name in libraries if not declared & set(map(normal, owners.get(name, [name])))} == set()
