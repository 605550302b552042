"""SMEFiT: a data set and a theory table for each channel, and the Poisson likelihood as an external chi-squared."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from eftlearn.export.folder import Written
from eftlearn.export.names import identifiers
from eftlearn.export.options import ExportOptions
from eftlearn.export.simulation_errors import at_sm
from eftlearn.export.yields import ChannelYields, Yields

TITLE, ERRORS = "SMEFiT", at_sm
_TAKEN = ("UNCORR", "CORR", "THEORYUNCORR", "THEORYCORR", "Opd")
_SPARSE = 10  # expected events, below which a count is not Gaussian
_FREE = 10.0  # the relative uncertainty that stands in for a free normalisation
_USAGE = "smefit NS runcard.yaml           # Gaussian\nsmefit NS runcard_poisson.yaml   # Poisson"


def write(yields: Yields, options: ExportOptions) -> Written:
    # SMEFiT takes any linear term with SM in its name for the SM itself.
    plain = {name: name.replace("SM", "sm") for name in yields.basis.names}
    yields = yields.named(coefficient=plain).with_identifiers(_TAKEN)
    (prefix,) = identifiers([options.name], "set").values()
    files: dict[str, str | bytes] = {}
    for name, channel in yields.channels.items():
        files[f"{prefix}_{name}.yaml"] = _yaml(_data_set(f"{prefix}_{name}", channel, yields))
        files[f"{prefix}_{name}.json"] = json.dumps(_theory(channel, yields, options.scale))
    ranges = {
        name: {"min": -size, "max": size} for name, size in zip(yields.basis.names, yields.ranges.tolist(), strict=True)
    }
    common = {"result_path": "results", "use_quad": True, "coefficients": ranges}
    sets = [{"name": f"{prefix}_{name}", "order": "LO"} for name in yields.channels]
    gaussian = {"data_path": ".", "theory_path": ".", "use_theory_covmat": True, "use_t0": False, "datasets": sets}
    external = {"BinnedPoisson": {"path": "poisson_chi2.py", "data": "poisson.json"}}
    files |= {
        "runcard.yaml": _yaml(common | gaussian),
        "runcard_poisson.yaml": _yaml(common | {"external_chi2": external}),
        "poisson.json": json.dumps(_poisson(yields)),
        "poisson_chi2.py": Path(__file__).with_name("smefit_poisson.py").read_text(encoding="utf-8"),
    }

    notes = [
        "In the Gaussian data sets the processes are summed, and all errors are fixed at their SM size: statistical, "
        "Monte Carlo (theory_cov) and systematic, the last made symmetric. runcard_poisson.yaml has none of these "
        "approximations, but it too takes Monte Carlo noise for an effect, and it cannot run the coefficients."
    ]
    if yields.free:
        notes.append(f"In the Gaussian data sets, the free {', '.join(yields.free)} is an uncertainty of {_FREE:.0%}.")
    if "smefit" not in (options.translate or {}):
        notes.append(
            "The coefficients have the names, signs and units of your event weights, not those of SMEFiT's basis. To "
            "fit them together with other data sets, give export_options.translate.smefit."
        )
    if options.scale is None:
        notes.append("There are no scales, which running and cutoff_scale need. Give export_options.scale in GeV.")
    else:
        notes.append(f"Every bin has the scale {options.scale:g} GeV, so cutoff_scale keeps all bins or none.")
    sm, problems = np.concatenate([channel.terms[:, 0] for channel in yields.channels.values()]), []
    if sparse := np.count_nonzero(sm < _SPARSE):
        problems.append(
            f"{sparse} of {len(sm)} bins expect fewer than {_SPARSE} events (the least {sm.min():.2g}), too few for "
            "SMEFiT's Gaussian likelihood: its limits can be too tight. Fit with runcard_poisson.yaml."
        )
    return Written(yields, files, _USAGE, notes, problems)


def _data_set(name: str, channel: ChannelYields, yields: Yields) -> dict[str, Any]:
    """A systematic is correlated with those of its name in other data sets. One bin or one name is not a list."""
    slopes = {nu: channel.slope(nu)[:, 0] * (1 if tied else _FREE) for nu, tied in yields.nuisances.items()}
    slopes = {nu: slope.tolist() for nu, slope in slopes.items() if slope.any()}

    def listed(values: list[Any]) -> Any:
        return values[0] if len(values) == 1 else values

    return {
        "dataset_name": name,
        "description": f"Events in the bins of eftlearn: {'observed' if yields.observed else 'Asimov'} data.",
        "luminosity": channel.luminosity,
        "num_data": channel.size,
        "num_sys": len(slopes),
        "data_central": listed(channel.counts.tolist()),
        "statistical_error": listed(np.sqrt(channel.terms[:, 0]).tolist()),
        "systematics": list(slopes.values()),
        "sys_names": listed(list(slopes)),
        "sys_type": listed(["ADD"] * len(slopes)),
    }


def _theory(channel: ChannelYields, yields: Yields, scale: float | None) -> dict[str, Any]:
    names = ("", *yields.basis.names)
    keys = [f"{names[i]}*{names[j]}".lstrip("*") or "SM" for i, j in zip(*yields.basis.pairs, strict=True)]
    terms = dict(zip(keys, channel.terms.T.tolist(), strict=True))
    scales = {} if scale is None else {"scales": [scale] * channel.size}
    return {"best_sm": terms["SM"], "theory_cov": np.diag(channel.variance).tolist(), **scales, "LO": terms}


def _poisson(yields: Yields) -> dict[str, Any]:
    """What `BinnedPoisson` reads."""
    channels = [
        {
            "counts": channel.counts.tolist(),
            "processes": [
                {
                    "terms": one.terms.tolist(),
                    "shifts": {name: shift.tolist() for name, shift in one.shifts.items()},
                    "log_sizes": one.log_sizes,
                    "noise": one.noise.tolist(),
                }
                for one in channel.processes.values()
            ],
        }
        for channel in yields.channels.values()
    ]
    return {"coefficients": list(yields.basis.names), "nuisances": yields.nuisances, "channels": channels}


def _yaml(content: dict[str, Any]) -> str:
    return yaml.safe_dump(content, sort_keys=False, default_flow_style=None, width=120)
