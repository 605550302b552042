import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import eftlearn

ROOT = Path(__file__).parents[2]
TINY = ["model.members=2", "model.width=12", "model.depth=2", "recipe.steps=80", "data.folds=null"]
QUICK = ["analysis.contours=null", "analysis.profiled=false", "analysis.n_toys=400", "figures=false"]


def start(*arguments, **options):
    """`train.py` in a process of its own."""
    command = [sys.executable, ROOT / "train.py", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def finish(process, status=0):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == status, f"status {process.returncode}: {output}"
    assert "Traceback" not in output
    return output


def read(path):
    return json.loads(Path(path).read_text())


def learned_terms(run):
    return eftlearn.load_model(run).terms({"x": np.linspace(-1, 1, 50), "y": np.linspace(1, -0.5, 50)})
