import ast
import doctest
import graphlib
import re
import subprocess
import sys
import tomllib
from collections import Counter
from typing import get_args

import grimp
import pytest

import rigpipe
from rigpipe.methods.paper import method
from rigpipe.output.options import FORMATS
from rigpipe.pipeline import rectifier
from rigpipe.render.encoding.base import Color
from tests.released.describe import describe_flags
from tests.running import rigpipe as command
from tests.support import ROOT

COMMANDS = """demo run record stitch init calibrate align prepare
launch ingest worker collector keygen doctor"""


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [
        ".".join(path.parent.relative_to(ROOT).parts).replace("nodes", "rigpipe.nodes")
        for top in ("rigpipe", "nodes")
        for path in (ROOT / top).rglob("__init__.py")
    ]
    assert sorted(listed) == sorted(found)


def test_the_library_has_no_sockets_and_never_imports_the_nodes():
    for path in (ROOT / "rigpipe").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or "", *(each.name for each in node.names)]
                assert not any(re.match(r"(rigpipe\.)?(nodes|zmq|socket)\b", n) for n in names), (
                    path
                )


def test_no_files_import_each_other_in_a_cycle():
    """import-linter does not see a cycle that runs through a package's own `__init__.py`."""
    graph = grimp.build_graph("rigpipe", "nodes", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("rigpipe.core.errors") < order.index("nodes.cli.app")


def test_the_public_names_are_there_and_cost_nothing_until_used():
    assert all(callable(getattr(rigpipe, name)) for name in rigpipe.__all__)
    code = "import sys, rigpipe, rigpipe.nodes; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_command_line_starts_without_the_library():
    code = """
import sys
from rigpipe.nodes.cli.app import build_app
build_app()
print(*{"numpy", "pydantic", "zmq"} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


@pytest.mark.parametrize("module", [rectifier, method])
def test_the_examples_in_docstrings_hold(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for top in ("rigpipe", "nodes")
        for path in (ROOT / top).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_flags_offer_every_format_and_colour():
    """The command line spells them out, so as to start without numpy."""
    offered = describe_flags(["run"])
    assert offered["--format"] == list(FORMATS)
    assert offered["--color"] == list(get_args(Color))


def test_the_command_reference_is_current():
    page = subprocess.check_output([sys.executable, ROOT / "docs" / "commands.py"])
    assert page == (ROOT / "docs" / "commands.md").read_bytes(), "run `make docs`"


def test_help_lists_every_command():
    listed = command("--help").stdout
    assert all(re.search(rf"\b{name}  +\w", listed) for name in COMMANDS.split())


def test_links_in_the_manual_lead_somewhere():
    def anchors(page):
        heads = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", head.lower()).replace(" ", "-") for head in heads}

    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(
            r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / file if file else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (
                page,
                file,
                anchor,
            )
