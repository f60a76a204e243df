import ast
import subprocess
import sys
from pathlib import Path

import pytest

import decrement as dc
from decrement.support.extras import require

PACKAGE = Path(dc.__file__).parent
LAYERS = [
    {"support"},
    {"numerics"},
    {"links"},
    {"hazards"},
    {"records"},
    {"estimation", "prediction"},
    {"model"},
    {"actuarial", "empirical", "crosschecking", "datasets"},
    {"plot"},
    {"study"},
    {"report"},
    {"cli"},
]


def test_the_public_names_are_those_promised():
    """A name on this list has been released, and may never be removed."""
    promised = (Path(__file__).parent / "public_names.txt").read_text().split()
    assert sorted(dc.__all__) == sorted(promised)
    assert all(hasattr(dc, name) for name in promised)


def test_imports_point_down_the_layers():
    height = {name: number for number, layer in enumerate(LAYERS) for name in layer}
    upward = []
    for path in PACKAGE.glob("*/**/*.py"):
        own = path.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("decrement."):
                other = node.module.split(".")[1]
                if other != own and height[other] >= height[own]:
                    upward.append(f"{path.name} imports {node.module}")
    assert upward == []


def test_importing_the_package_loads_no_extra():
    """Beyond pyarrow, which pandas loads for itself if it is there."""
    script = "import sys, decrement; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "decrement" in loaded
    assert not {"lifelines", "matplotlib", "dask", "openpyxl", "xlsxwriter", "jinja2", "pymort"} & set(loaded)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymort", None)
    with pytest.raises(dc.MissingExtraError, match=r"\[tables\]"):
        dc.read_xtbml(1)
    assert require("math", "none", "Nothing").pi > 3
