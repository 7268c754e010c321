"""The package installs by itself, outside the checkout, and runs the README's example."""

import re
import subprocess
import sys

import pytest

pytestmark = pytest.mark.network
CHECK = """
import importlib.util, sys
assert sk.__file__.startswith(sys.prefix)
assert not any(map(importlib.util.find_spec, ["sphinx", "ipywidgets", "pytest", "qutip", "dask"]))
assert fit.converged and abs(fit.params["J_12"] + 0.06) < 3 * fit.stderr["J_12"]
sk.save(fit, "fit.nc")
assert sk.load("fit.nc").params == fit.params and len(fit.plot()) == 3
"""


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_readme_example(source, checkout, tmp_path):
    def run(*command):
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr

    target, python = f"git+{checkout.as_uri()}", tmp_path / "env" / "bin" / "python"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", checkout)
        (target,) = (tmp_path / "dist").glob("*.whl")
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    pins = ["--constraint", checkout / "requirements.txt"]
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", *pins, target)
    example = re.search(r"```python\n(.*?)```", (checkout / "README.md").read_text("utf-8"), re.S)
    run(python, "-I", "-c", example[1] + CHECK)
