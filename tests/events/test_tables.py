import io

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from eftlearn import EftlearnError, read_events
from tests.events import made

CLEAN = made.csv(made.point_columns())
EUROPEAN = made.csv(made.point_columns(), ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": EUROPEAN,
    "title": "Run 3, reweighted\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,,,\n\n"),
    "units": CLEAN.replace("\n", "\nGeV" + ",pb" * 7 + "\n", 1),
    "dashes for units, but for the last column": CLEAN.replace("\n", "\n" + "-," * 7 + "\n", 1),
    "comments": CLEAN.replace("\n", "\n# checked\n"),
    "upper case": CLEAN.upper(),
    "Windows": CLEAN.replace("\n", "\r\n"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "with an index": "".join(f"{k - 1 if k else ''},{line}\n" for k, line in enumerate(CLEAN.splitlines())),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_as_people_save_it(write, way):
    sample = read_events(write(SAVED[way]))
    made.assert_known(sample, rtol=1e-12)
    np.testing.assert_equal(list(sample.observables.values()), [made.truth()[0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;weight\n1,234;2,500\n", "line 2.*decimals or thousands.*option decimal"),
        (CLEAN[: CLEAN.rindex(",")], "line 41 has 7 cells"),
        ("x,weight\n1.5,2\n2.5,n/a\n", "line 3, column weight"),
        ("x,weight\n1.5,2\n#DIV/0!,1\n", "line 3, column x"),
        ("x,y\nGeV,rad\n1.5,2\n", "both line 1 and line 2"),
        ("x,weight\n1.5,2\nnan,1\n", "observable x is missing, NaN or infinite in event 2"),
        ("x,weight\n1.5,2\n2.5,\n", "weight is missing, NaN or infinite in event 2"),
        ("x,weight\n" + "1" * 2**21, "over 1048576 characters"),
    ],
    ids=range(8),
)
def test_a_doubtful_table_names_the_place(write, text, message):
    with pytest.raises(EftlearnError, match=f"table.csv: .*{message}"):
        read_events(write(text, "table.csv"))


def test_polynomial_terms_by_name_or_by_option(write):
    pt, terms = made.truth()
    named = {f"w[{label}]": column for label, column in zip(made.BASIS.labels, terms.T, strict=True)}
    made.assert_known(read_events(write(made.csv({"pt": pt, **named}))))
    plain = {f"k{i}": column for i, column in enumerate(terms.T)}
    sample = read_events(write(made.csv({"pt": pt, **plain})), terms=dict(zip(plain, made.BASIS.labels, strict=True)))
    made.assert_known(sample)
    assert list(sample.observables) == ["pt"]


def test_parquet_with_columns_or_a_list(tmp_path):
    pt, terms = made.truth()
    pyarrow.parquet.write_table(pyarrow.table(made.point_columns()), path := tmp_path / "a", row_group_size=16)
    made.assert_known(read_events(path))
    ratios = made.at_points(terms) / terms[:, :1]
    pyarrow.parquet.write_table(pyarrow.table({"pt": pt, "weight": terms[:, 0], "eft": ratios.tolist()}), path)
    made.assert_known(read_events(path, weights="eft", relative=True, points=made.POINTS))


def _npz(**arrays):
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def test_npz_with_its_points(write):
    pt, terms = made.truth()
    points = [made.BASIS.vector(point) for point in made.POINTS]
    made.assert_known(
        read_events(write(_npz(pt=pt, weights=made.at_points(terms), points=points, coefficients=["cW", "cB"])))
    )


def test_npz_is_never_unpickled(write):
    with pytest.raises(EftlearnError, match="pickled objects"):
        read_events(write(_npz(pt=np.array([{}, {}]))))


@pytest.mark.parametrize("text", ["#\n# run 7\n#\npt,w\n1,2\n3,4\n", "pt,w\n#\n1,2\n3,4\n", "#\n# pt w\n#\n1 2\n3 4\n"])
def test_a_comment_may_be_empty(write, text):
    sample = read_events(write(text))
    assert sample.observables["pt"].tolist() == [1, 3]
    assert sample.cross_section() == 6
