"""One exact gradient of recipe=paper for G_W beside plain PyTorch, and full-batch training beside sliced training."""

import argparse
import tempfile
import threading

import numpy as np
import plain
import psutil
import torch
from harness import header, mean_and_error, median_seconds, row, train
from metric import p_ratio

import eftlearn
from eftlearn.common.config import parse
from eftlearn.training.data import Shard
from eftlearn.training.preparing import prepare
from eftlearn.training.settings import Settings
from eftlearn.training.steps.objective import Objective

PAPER = {
    "model": {"width": 24, "depth": 2, "activation": "sigmoid", "shared": False, "members": 1},
    "wilson": {"sizes": {"G_W": 0.05}, "levels": [1, 0.5, 0.25], "balance": 0, "damping": 0},
}
# Two networks. Each product is done forwards and for the weights' gradient, and all but the first for the inputs'.
FLOP_PER_EVENT = 2 * 2 * (2 * 10 * 24 + 3 * 24 * 24 + 3 * 24)


def extra_memory(job):
    """The peak of the resident size above where it stood, in GB."""
    process = psutil.Process()
    done = threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    job()
    done.set()
    return (max(sizes) - sizes[0]) / 1e9


def plain_gradient(layers, x, w):
    """The gradient of copies of the two networks, arranged like `layers`."""
    networks = [plain.network().to(x.dtype) for _ in range(2)]
    with torch.no_grad():
        for k, network in enumerate(networks):
            for linear, layer in zip(network[::2], layers, strict=True):
                linear.weight.copy_(layer[k, :, :-1])
                linear.bias.copy_(layer[k, :, -1])
    plain.loss(*networks, x, w).backward()
    parts = [torch.column_stack([n[i].weight.grad, n[i].bias.grad]) for i in (0, 2, 4) for n in networks]
    return torch.cat([part.flatten() for part in parts]).double()


def float64_gradient(layers, x, w):
    chunks = zip(x.split(10**5), w.split(10**5), strict=True)
    return sum(plain_gradient(layers, some_x.double(), some_w.double()) for some_x, some_w in chunks)


def peak_flops():
    """Those of a large matrix product."""
    a = torch.randn(2048, 2048)
    return max(2 * len(a) ** 3 / median_seconds(lambda: a @ a, 1) for _ in range(10))


def gradient(n_events):
    sample = eftlearn.zw.generate(n_events).restrict(["G_W"])
    model, wilson, _ = prepare(sample, parse(Settings, PAPER))
    events = Shard(sample, model).events
    objective = Objective(model, wilson, "quadratic")
    arguments = model.networks.layers, events.x.T.contiguous(), events.w.T.contiguous()
    jobs = {
        "eftlearn": lambda: torch.cat([part.flatten() for part in objective.value_and_gradient(events)[1]]).double(),
        "Plain PyTorch": lambda: plain_gradient(*arguments),
    }
    compare(jobs, float64_gradient(*arguments), FLOP_PER_EVENT * n_events)


def compare(jobs, true, flop):
    peak = peak_flops()
    header("Gradient", "Seconds", "Extra memory, GB", f"Of the peak, {peak / 1e9:.0f} GFLOP/s", "Error against float64")
    for name, job in jobs.items():
        memory = extra_memory(job)
        seconds = median_seconds(job, 5)
        error = (job() - true).norm() / true.norm()
        row(name, f"{seconds:.2f}", f"{memory:.2f}", f"{flop / seconds / peak:.0%}", f"{error:.0e}")


def training(n_events, n_seeds):
    header(f"Training on {n_events:,} events", "Steps", "Seconds", "p/p* at +-0.007")
    for name, batch_size in (("Mini-batches", "auto"), ("Full batch", "null")):
        ratios = []
        for seed in range(n_seeds):
            with tempfile.TemporaryDirectory() as folder:
                sizes = f"data.n_train={n_events}", "data.n_validation=1e5", "data.n_test=1e5"
                _, metrics = train(folder, *sizes, f"data.batch_size={batch_size}", f"seed={seed}", f"data.seed={seed}")
                model = eftlearn.load_model(folder)
            ratios.append(np.mean([p_ratio(model, {"G_W": value}) for value in (0.007, -0.007)]))
        steps = model.metadata["training"]["plan"]["steps"]
        row(name, steps, f"{metrics['training_seconds']:.0f}", mean_and_error(ratios))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gradient-events", type=float, default=3e6, help="0 leaves this part out")
    parser.add_argument("--training-events", type=float, default=3e5, help="0 leaves this part out")
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args()
    if options.gradient_events:
        gradient(int(options.gradient_events))
    if options.training_events:
        training(int(options.training_events), options.seeds)


if __name__ == "__main__":
    main()
