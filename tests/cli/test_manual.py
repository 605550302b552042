"""The manual's commands, as they are printed."""

import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.cli.commands import QUICK, ROOT, TINY, read


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_page(command, page, shorter=None):
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if arguments[0] == "-c":
            subprocess.run([sys.executable, *arguments], check=True)
        elif arguments[:2] != ["-m", "pytest"]:
            name = (
                arguments.pop(0).removesuffix(".py")
                if program in ("python", "./run")
                else program.removeprefix("eftlearn-")
            )
            command(name, *arguments, *(shorter or {}).get(name, ()))


def test_the_tutorial_the_python_page_and_the_readme(command):
    run_page(command, "docs/tutorial.md")
    assert read("runs/mine/results.json")["limits"]["G_phi"]["learned"]["upper"] == pytest.approx(0.012, rel=0.3)
    assert Path("mine.onnx").exists()
    assert Path("scores.parquet").exists()
    assert "PValue(" in subprocess.check_output([sys.executable, "-c", *blocks("docs/python.md", "python")], text=True)
    run_page(
        command,
        "README.md",
        {"train": [*TINY, "data.n_train=1e4", "data.n_validation=3e3", "data.n_test=6e3"], "evaluate": QUICK},
    )
    assert Path("runs/zw/report.html").exists()


def test_the_example_config_of_the_inputs_page(command):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/vbf.yaml").write_text(blocks("docs/inputs.md", "yaml")[0])
    assert "signal_*.lhe.gz: no such file" in command("train", "--config-dir", "mine", "experiment=vbf", fails=True)


def test_every_command_shows_examples(command):
    for script in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]:
        assert "examples" in command(script.removeprefix("eftlearn-"), "--help").lower()


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", (page.parent / target).read_text().lower())
                assert anchor in [heading.replace(" ", "-") for heading in headings], (page, anchor)
