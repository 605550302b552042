"""Random analyses: the processes of a world, and the files and settings that a user would have for them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from made_up.world import (
    HIGHEST_ENERGY,
    N_SHAPES,
    OBSERVABLES,
    Process,
    Slice,
    Variation,
    coefficient_names,
    pseudo_data,
    simulate,
    write_data,
)

# The chance that an analysis has each trait. They are drawn independently.
TRAITS = {
    "folds": 0.4,
    "slices": 0.4,
    "uneven weights": 0.3,
    "negative weights": 0.35,
    "heavy background": 0.6,
    "two networks": 0.25,
    "control region": 0.35,
    "normalisations": 0.4,
    "scales": 0.25,
    "PDF": 0.25,
    "shape": 0.3,
    "same-side shape": 0.25,
    "one-sided shape": 0.2,
    "energy scale": 0.35,
    "background from data": 0.2,
    "blinding": 0.2,
    "thinning": 0.2,
}
SHIFTS = ("replaced energy", "shifted copies", "independent shifted samples")  # the ways of giving an energy scale
MAIN, SECOND, CONTROL = range(3)
N_PDF_MEMBERS = 4
LOWEST_ENERGY = 0.1  # a cut, across which the energy scale moves events
TRANSFER_FACTOR = 0.25  # from the sideband of a background from data to the channels
THINNED_FROM = 4  # times as many events
FREE_FACTOR_SPREAD = 0.3  # the true factor on a free background scatters by this much


@dataclass(frozen=True)
class Analysis:
    """The luminosity is in fb^-1, and the signal has an SM cross section of 1 fb.

    Attributes:
        processes: Those that are simulated, the signal first.
        fakes: A background that is taken from the data of a sideband, if there is one.
    """

    traits: frozenset[str]
    processes: list[Process]
    fakes: Process | None
    luminosity: float

    @property
    def coefficients(self):
        return coefficient_names(len(self.processes[0].couplings))

    @property
    def nuisances(self):
        names = {name for process in self.processes for name in (*process.variations, *process.rates)}
        return sorted(names | {"jes"} if "energy scale" in self.traits else names)

    @property
    def all_processes(self):
        return [*self.processes, self.fakes] if self.fakes else self.processes

    def typical_errors(self, rng):
        """Roughly the standard deviation of each coefficient, (d,), by which true values are chosen."""
        signal = self.processes[0]
        events = signal.draw(rng, 5000, Slice(0, HIGHEST_ENERGY, 0))
        purity = 1 / sum(process.cross_section for process in self.processes)
        return (4 * purity * self.luminosity * np.mean(signal.amplitudes(events).real ** 2, axis=0)) ** -0.5

    def write_files(self, rng):
        """Into the working directory."""
        for process in self.processes:
            for path, part in zip(_paths(process), process.slices, strict=True):
                sample = self._simulate(process, part, rng)
                sample.save(path)
                if self.traits & set(SHIFTS[1:]):
                    self._write_shifted(process, part, sample, path, rng)
        if self.fakes:
            self._write_sideband(rng)

    def _simulate(self, process, part, rng):
        if "thinning" in self.traits and process.couplings is not None:
            parent = simulate(process, replace(part, n_events=THINNED_FROM * part.n_events), rng)
            return parent.thin(part.n_events, seed=int(rng.integers(2**31)))
        return simulate(process, part, rng)

    def _write_shifted(self, process, part, nominal, path, rng):
        for side, nu in (("up", 1), ("down", -1)):
            sample = nominal if "shifted copies" in self.traits else self._simulate(process, part, rng)
            energy = sample.observables["m"] * np.exp(nu * process.energy_scale)
            replace(sample, observables={**sample.observables, "m": energy}).save(f"{side}_{path}")

    def _write_sideband(self, rng):
        """Its data hold the fakes, and a prompt process whose simulation is subtracted."""
        fakes = replace(self.fakes, cross_section=self.fakes.cross_section / TRANSFER_FACTOR)
        prompt = replace(fakes, cross_section=0.15 * fakes.cross_section, mean_energy=1.0)
        write_data("sideband.csv", pseudo_data([fakes, prompt], self.luminosity, None, {}, rng))
        simulate(prompt, Slice(0, HIGHEST_ENERGY, 5000), rng).save("prompt.h5")

    def reading_options(self, channel):
        signal, *backgrounds = self.processes
        added = [{"paths": _paths(one), "combine": "add", "process": one.name} for one in backgrounds]
        if self.fakes:
            fakes = {"process": "fakes", "k_factor": TRANSFER_FACTOR}
            added.append({"paths": "sideband.csv", "data_luminosity": self.luminosity, **fakes})
            added.append({"paths": "prompt.h5", "subtract": True, **fakes})
        return {
            "paths": _paths(signal),
            "combine": "add",
            "add": added or None,
            "observables": OBSERVABLES,
            "cuts": [f"channel == {channel}", f"m > {LOWEST_ENERGY}"],
        }

    def runs(self):
        """The channel of each network, by the name of its run."""
        return {"main": MAIN, "second": SECOND} if "two networks" in self.traits else {"main": MAIN}

    def channels(self, observed, blind):
        """The group `channels` of evaluate.py. A control region is never blind."""
        found = {}
        if "two networks" in self.traits:
            found["second"] = {"run_dir": "second", "observed": None if blind else observed}
        if "control region" in self.traits:
            bins = {"m": [0, 0.5, 1.5, HIGHEST_ENERGY]}
            found["control"] = {"events": self.reading_options(CONTROL), "bins": bins, "observed": observed}
        return found

    def systematics(self):
        """The group `systematics` of evaluate.py."""
        shapes = {name: [f"{name}_up", f"{name}_down"] for name in ("shape", "recoil") if name in self.nuisances}
        if "shower" in self.nuisances:
            shapes["shower"] = ["shower_up"]
        processes = {}
        for process in self.processes:
            size = process.rates.get(f"{process.name}_norm")
            if size:
                is_free = process.name == "top" and "control region" in self.traits
                processes[process.name] = {"normalisation": "free" if is_free else size}
        return {
            "normalisation": {"lumi": self.processes[0].rates["lumi"]} if "lumi" in self.nuisances else None,
            "scale": "scales" in self.traits,
            "pdf": "PDF" in self.traits,
            "shapes": shapes or None,
            "processes": processes or None,
            "shifts": {"jes": self._energy_scale()} if "energy scale" in self.traits else None,
        }

    def _energy_scale(self):
        signal, *backgrounds = self.processes
        shift = {"independent": True} if "independent shifted samples" in self.traits else {}
        for side, nu in (("up", 1), ("down", -1)):
            if "replaced energy" in self.traits:
                shift[side] = {"replace": {"m": f"m * exp({nu * signal.energy_scale})"}}
            else:
                added = [{"paths": _paths(one, f"{side}_"), "process": one.name} for one in backgrounds]
                shift[side] = {"paths": _paths(signal, f"{side}_"), "add": added}
        return shift


def random_analysis(rng):
    traits = frozenset(name for name, chance in TRAITS.items() if rng.random() < chance)
    lumi = rng.uniform(0.01, 0.04)
    processes = [_signal(rng, traits, lumi)]
    if traits & {"heavy background", "control region"}:
        processes.append(_background(rng, traits, lumi, "top"))
    if rng.random() < 0.4:
        processes.append(_background(rng, traits, lumi, "other"))
    if "energy scale" in traits:
        traits |= {SHIFTS[rng.integers(len(SHIFTS))]}
        size = rng.uniform(0.01, 0.05)
        processes = [replace(process, energy_scale=size) for process in processes]
    fakes = None
    if "background from data" in traits:
        fakes = replace(_background(rng, traits, lumi, "fakes"), variations={}, rates={}, negative_share=0)
    return Analysis(traits, processes, fakes, luminosity=_log_uniform(rng, 100, 10_000))


def _signal(rng, traits, lumi):
    d = rng.integers(1, 6)
    couplings = rng.normal(size=(d, N_SHAPES)) + 0.5j * rng.normal(size=(d, N_SHAPES))
    units = 10.0 ** rng.uniform(-2, 2, (d, 1))
    return Process(
        name="signal",
        cross_section=1.0,
        mean_energy=rng.uniform(0.6, 1.2),
        asymmetry=rng.uniform(-0.5, 0.5),
        channels=_channel_shares(traits, in_control=0.03),
        slices=_slices(traits, int(_log_uniform(rng, 10_000, 40_000))),
        couplings=couplings * units,
        negative_share=rng.uniform(0.05, 0.25) if "negative weights" in traits else 0,
        flattening=2.0 if "uneven weights" in traits else 1.0,
        variations=_variations(rng, traits),
        rates=_rates(rng, traits, lumi, "signal"),
    )


def _background(rng, traits, lumi, name):
    """A heavy one has up to 20 times the signal's cross section, from a few thousand events."""
    is_heavy = name == "top" and "heavy background" in traits
    n_events = _log_uniform(rng, 600, 5000) if is_heavy else _log_uniform(rng, 3000, 15_000)
    return Process(
        name=name,
        cross_section=_log_uniform(rng, 2, 20) if is_heavy else _log_uniform(rng, 0.1, 1),
        mean_energy=rng.uniform(0.2, 0.7),
        asymmetry=rng.uniform(-1, 1),
        channels=_channel_shares(traits, in_control=0.5 if name == "top" else 0.05),
        slices=_slices(traits, int(n_events)),
        negative_share=rng.uniform(0, 0.25) if "negative weights" in traits else 0,
        variations=_variations(rng, traits),
        rates=_rates(rng, traits, lumi, name),
    )


def _channel_shares(traits, in_control):
    shares = np.zeros(3)
    shares[CONTROL] = in_control if "control region" in traits else 0
    shares[SECOND] = 0.4 * (1 - shares[CONTROL]) if "two networks" in traits else 0
    shares[MAIN] = 1 - shares.sum()
    return shares


def _slices(traits, n_events):
    edges = [0, 0.8, 2, HIGHEST_ENERGY] if "slices" in traits else [0, HIGHEST_ENERGY]
    return [Slice(low, high, n_events // (len(edges) - 1)) for low, high in pairwise(edges)]


def _variations(rng, traits):
    def drawn(odd, even):
        return Variation(odd * rng.normal(size=N_SHAPES), even * rng.normal(size=N_SHAPES))

    found = {}
    if "scales" in traits:
        found |= {"muR": drawn(0.03, 0.005), "muF": drawn(0.015, 0.003)}
    if "PDF" in traits:
        found |= {f"member{k + 1}": drawn(0.015, 0) for k in range(N_PDF_MEMBERS)}
    if "shape" in traits:
        found["shape"] = drawn(0.04, 0.008)
    if "same-side shape" in traits:
        found["recoil"] = drawn(0.008, 0.025)
    if "one-sided shape" in traits:
        found["shower"] = drawn(0.03, 0)
    return found


def _rates(rng, traits, lumi, name):
    found = {"lumi": lumi, f"{name}_norm": rng.uniform(0.03, 0.2)} if "normalisations" in traits else {}
    if name == "top" and "control region" in traits:
        found["top_norm"] = FREE_FACTOR_SPREAD
    return found


def _paths(process, prefix=""):
    return [f"{prefix}{process.name}_{number}.h5" for number in range(len(process.slices))]


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
