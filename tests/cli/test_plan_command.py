"""`eftlearn-plan`, and the advice of a training and of its evaluation."""

import re

from eftlearn import zw
from tests.cli.commands import QUICK, TINY, read


def test_the_training_the_evaluation_and_the_command_give_one_plan(command):
    zw.write_lhe("pilot.lhe.gz", 1500, seed=1)
    command("train", "data=files", "data.paths=pilot.lhe.gz", *TINY, "run_dir=pilot")
    command("evaluate", "run_dir=pilot", *QUICK)
    plan = command("plan", "pilot")
    (size,) = re.findall(r"A plan for ([\d,]+) events at 3000 fb", plan)
    for record in ("metrics", "results"):
        (advice,) = read(f"pilot/{record}.json")["advice"]
        assert f"It takes about {size} test events" in advice
        assert all(line in advice for line in plan.splitlines() if line.startswith("set "))
    assert "at 300 fb^-1" in command("plan", "pilot", "--luminosity", 300)
    assert "Give a positive number" in command("plan", "pilot", "--luminosity", 0, fails=True)
    assert "is not a run directory" in command("plan", "pilot.lhe.gz", fails=True)
