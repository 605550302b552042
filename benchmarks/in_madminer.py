"""MadMiner's side of two benchmarks. It runs in a Python that has MadMiner, and imports nothing of eftlearn."""

import gzip
import json
import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from madminer import ml
from madminer.models import Observable
from madminer.utils.interfaces.lhe import parse_lhe_file


def read(path):
    """Print the events a second of each of its parsers. They are slow, so they get the first 300 events, unpacked."""
    content = Path(path).read_bytes()
    events = (gzip.decompress(content) if path.endswith(".gz") else content).split(b"</event>")[:-1][:300]
    observables = {"pt": Observable("pt", "p[0].pt")}
    with tempfile.TemporaryDirectory() as folder:
        (short := Path(folder, "events.lhe")).write_bytes(b"</event>".join([*events, b"\n</LesHouchesEvents>\n"]))
        for as_xml in (True, False):
            start = time.perf_counter()
            parse_lhe_file(
                str(short), "sm", observables, [], [], ["sm"], parse_events_as_xml=as_xml, systematics_dict={}
            )
            print(len(events) / (time.perf_counter() - start))


def augmented(x, terms, rng):
    """What its SampleAugmenter gives: events drawn at random points and at the SM, with joint ratio and score."""
    rate, n = terms.mean(axis=0), len(x)
    points = rng.uniform(-1, 1, 100)
    drawn = [rng.choice(n, n // 100, p=(w := terms @ [1, c, c * c]) / w.sum()) for c in points]
    rows = np.concatenate([*drawn, np.arange(n // 100 * 100)])
    c = np.tile(np.repeat(points, n // 100), 2)
    powers, slopes = np.array([c**0, c, c * c]).T, np.array([0 * c, c**0, 2 * c]).T
    w = np.maximum((terms[rows] * powers).sum(axis=1), 1e-12)
    ratio = w / terms[rows, 0] * rate[0] / (powers @ rate)
    score = (terms[rows] * slopes).sum(axis=1) / w - slopes @ rate / (powers @ rate)
    y = np.repeat([0.0, 1.0], len(rows) // 2)
    return {"x": x[rows], "y": y[:, None], "theta": c[:, None], "r_xz": ratio[:, None], "t_xz": score[:, None]}


def train(events_path, out_path, settings):
    """Train ALICES, and save tau at the points +-`point` with the seconds that training took."""
    events, settings = np.load(events_path), json.loads(settings)
    size, n = settings.pop("size"), settings.pop("events")
    scale = size ** np.arange(3)
    terms = events["terms"][:n] * scale / events["terms"][:, 0].mean()
    data = augmented(events["x"][:n], terms, np.random.default_rng(0))
    torch.manual_seed(0)
    estimator = getattr(ml, settings.pop("estimator"))(n_hidden=settings.pop("hidden"), activation="tanh")
    start = time.perf_counter()
    estimator.train(method="alices", **data, **settings, validation_split=0.1, n_workers=0, verbose="none")
    seconds, taus = time.perf_counter() - start, []
    for c in (events["point"] / size, -events["point"] / size):
        # MadMiner learns the ratio of normalised densities. The ratio of cross sections is added back.
        parts = [
            estimator.evaluate_log_likelihood_ratio(x, np.array([[c]]))[0][0]
            for x in np.array_split(events["test"], 20)
        ]
        taus.append(np.concatenate(parts) + np.log(terms.mean(axis=0) @ [1, c, c * c] / terms[:, 0].mean()))
    np.savez(out_path, tau=taus, seconds=seconds)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    {"read": read, "train": train}[sys.argv[1]](*sys.argv[2:])
