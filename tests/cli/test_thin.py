from pathlib import Path

import pytest

from tests.events import made


def test_the_command_thins_and_prints_the_gain(command):
    Path("all.lhe").write_text(made.lhe(300, body="free text"))
    Path("card.dat").write_text(made.card())
    printed = command("thin", "all.lhe", "few.lhe.gz", "--events", "1e2", "-o", "card=card.dat")
    thinned = made.read_weights("few.lhe.gz", card="card.dat")
    whole = made.read_weights("all.lhe", card="card.dat")
    assert thinned.cross_section(made.PROBE) == pytest.approx(whole.cross_section(made.PROBE), rel=1e-5)
    assert f"Wrote {len(thinned)} of 300 events to few.lhe.gz." in printed
    gain = whole.thin(100).metadata["thinning"]["gains"]["cB^2"]
    assert ["cB^2", f"{gain:.2f}"] in [line.split() for line in printed.splitlines()]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.lhe", "few.lhe", "--events", "9"], "missing.lhe: no such file"),
        (["all.lhe", "./all.lhe", "--events", "9", "--overwrite"], "is the input"),
        (["all.lhe", "earlier.lhe", "--events", "9"], "exists already"),
        (["all.lhe", "few.lhe", "--events", "0.5"], "Give whole numbers"),
        (["all.lhe", "earlier.lhe/few.lhe", "--events", "9"], "could not be written"),
    ],
)
def test_a_fault_is_one_message_and_changes_no_file(command, arguments, message):
    contents = {"all.lhe": made.lhe(), "earlier.lhe": "earlier"}
    for name, text in contents.items():
        Path(name).write_text(text)
    assert message in command("thin", *arguments, fails=True)
    assert {path.name: path.read_text() for path in Path().glob("*.lhe")} == contents
