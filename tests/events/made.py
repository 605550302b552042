"""Small files written from the descriptions of their formats, all holding the same known polynomials."""

import numpy as np

from eftlearn import read_events
from eftlearn.common.polynomial import Basis

BASIS = Basis(["cW", "cB"])
POINTS = [{}, {"cW": 1}, {"cW": -1}, {"cB": 2}, {"cB": -2}, {"cW": 1, "cB": 2}, {"cW": -0.5, "cB": 1}]
PROBE = {"cW": 0.3, "cB": -0.7}


def truth(n=40, seed=0):
    """The leading lepton's pT, (n,), and weight terms, (n, 6), whose SM term sums to 2 pb."""
    rng = np.random.default_rng(seed)
    pt = np.round(30 + rng.exponential(50, n), 3)
    a, b = pt / 300, rng.normal(0, 0.1, n)
    return pt, 2 / n * np.column_stack([1 + 0 * a, 2 * a, 2 * b, a * a + 0.01, 2 * a * b, b * b])


def at_points(terms, points=POINTS):
    return terms @ BASIS.design(points).T


def card(points=POINTS):
    launches = (
        f"launch --rwgt_name=p{k}\n" + "".join(f"set {n} {v}\n" for n, v in p.items()) for k, p in enumerate(points)
    )
    return "\n".join(launches)


def lhe(n=40, seed=0, points=POINTS, generated=None, norm="average", run_card="", body=None, suffix="", cubic=0.0):
    """A lepton pair, a jet in every second event, and a neutrino, with scale weights and reweighting weights."""
    pt, terms = truth(n, seed)
    terms = terms * (n if norm == "average" else 1)
    start = {"cW": 0, "cB": 0, **(generated or {})}
    nominal = BASIS.evaluate(terms, start)
    weights = at_points(terms, points) + cubic * terms[:, :1] * [p.get("cW", 0) ** 3 for p in points]

    def changes(point):
        changed = [(i, name) for i, name in enumerate(BASIS.names, 1) if point.get(name, 0) != start[name]]
        return "".join(f"set param_card smeft {i} {point.get(name, 0)} # orig: {start[name]}\n" for i, name in changed)

    declared = "".join(f"<weight id='p{k}{suffix}'>{body or changes(p)}</weight>\n" for k, p in enumerate(points))
    text = [
        f"""<LesHouchesEvents version="3.0">
<header>
<MGRunCard>
 {norm} = event_norm ! R&D: a < b
 6500 = ebeam1
 6500 = ebeam2
 {seed} = iseed
 {run_card}
</MGRunCard>
<slha>
Block SMEFT
  1 {start["cW"] or 1e-99:e} # cW
  2 {start["cB"]:e} # cB
</slha>
<initrwgt>
<weightgroup name="Central scale variation" combine="envelope">
<weight id="1" MUR="2.0" MUF="2.0" PDF="247000"> </weight>
<weight id="2" MUR="0.5" MUF="0.5" PDF="247000"> </weight>
</weightgroup>
<weightgroup name='mg_reweighting'>
{declared}</weightgroup>
</initrwgt>
</header>
<init>
2212 2212 6500 6500 0 0 247000 247000 {-4 if norm == "average" else 3} 1
{nominal.mean() if norm == "average" else nominal.sum():e} 0 1 1
</init>"""
    ]
    for e in range(n):
        momenta = [(11, pt[e], 0, 0), (-11, 0, 20, 15), (12, -pt[e], -20 - 25 * (e % 2), 7)] + [(21, 0, 25, -60)] * (
            e % 2
        )
        text.append(f"<event>\n{len(momenta)} 1 {nominal[e]:+.7e} 91. 0.0078 0.118")
        text += [
            f"{pdg} 1 0 0 0 0 {x} {y} {z} {np.sqrt(x * x + y * y + z * z):.10e} 0. 0. 9." for pdg, x, y, z in momenta
        ]
        text.append(f"<rwgt>\n<wgt id='1'> {0.9 * nominal[e]:+.7e} </wgt>\n<wgt id='2'> {1.2 * nominal[e]:+.7e} </wgt>")
        text += [f"<wgt id='p{k}{suffix}'> {w:+.7e} </wgt>" for k, w in enumerate(weights[e])]
        text.append("</rwgt>\n</event>")
    return "\n".join([*text, "</LesHouchesEvents>\n"])


def point_columns(n=40, seed=0):
    pt, terms = truth(n, seed)
    names = ["w[" + " ".join(f"{name}={value}" for name, value in point.items()) + "]" for point in POINTS]
    return {"pt": pt, **dict(zip(names, at_points(terms).T, strict=True))}


def csv(columns, delimiter=","):
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [columns, *rows])


def assert_known(sample, rows=slice(None), factor=1.0, rtol=1e-6, n=40):
    expected = factor * BASIS.evaluate(truth(n)[1], PROBE)[rows]
    np.testing.assert_allclose(sample.weights(PROBE), expected, rtol=rtol)


def content(sample):
    return b"".join(array.tobytes() for array in (sample.terms, *sample.observables.values()))


def read_weights(paths, **options):
    """For tests of the weights alone: choosing default observables is most of the work on a small file."""
    return read_events(paths, **{"observables": {"one": "1"}, **options})
