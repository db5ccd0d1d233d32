"""The code in the README, the manual and the examples runs."""

import importlib.util
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    p for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(p.read_text("utf-8"))
]
# The other examples take the paths of data files.
EXAMPLES = ["intervals", "shop", "online", "decisions", "compare_statsmodels", "posterior", "paper_path"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


def needs(code):
    if "sample_posterior(" in code and importlib.util.find_spec("pymc") is None:
        pytest.skip("needs the extra `bayes`")
    if "ssfactor.sktime" in code and importlib.util.find_spec("sktime") is None:
        pytest.skip("needs the extra `sktime`")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_runs(page):
    code, names = "\n".join(BLOCK.findall(page.read_text("utf-8"))), {"__name__": "page"}
    needs(code)
    exec(compile(code, str(page), "exec"), names)
    assert "ssf" in names


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.slow
def test_example_runs(name, monkeypatch, capsys):
    path = ROOT / "examples" / f"{name}.py"
    needs(path.read_text("utf-8"))
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out.count("\n") > 5


def test_import_leaves_the_heavy_libraries_alone():
    heavy = "{'pymc', 'arviz', 'matplotlib', 'sklearn', 'joblib', 'click', 'tqdm', 'openpyxl', 'numba'}"
    code = f"import sys, ssfactor; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
