"""The tables of the standard scans: EFT validity, principal directions, luminosity, and a map to other coefficients."""

from collections.abc import Mapping

from eftlearn.report.content import KINDS, Content, kinds_in, level, unsupported
from eftlearn.report.tables.likelihood import interval_table
from eftlearn.report.tables.table import ResultTable, number

_LEAST_COMPONENT, _MOST_COMPONENTS = 0.05, 5


def lambdas(results: Content) -> ResultTable:
    found = results["lambdas"] or {"limits": {}, "unit": "", "convention": ""}
    kinds = kinds_in(found["limits"].values())
    title = f"Lower bounds on Lambda at {level(results)} CL, in {found['unit']}"
    table = ResultTable(title, ["Coefficient", *(KINDS[kind].replace(", ", ",\n", 1) for kind in kinds)])
    table.caption = found["convention"]
    for name, row in found["limits"].items():
        cells = [_lambda(table, row[kind], results["limits"][name][kind]) if kind in row else "" for kind in kinds]
        table.rows.append([name, *cells])
    return table


def _lambda(table: ResultTable, value: float | None, interval: Content) -> str:
    return "-" if value is None or unsupported(interval) else table.marked(_scale(value), interval["problems"])


def _scale(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def energy_cut(results: Content) -> ResultTable:
    return _limit_scan(results, results["energy_cut"], "with an upper cut on {}", "Cut")


def clipping(results: Content) -> ResultTable:
    return _limit_scan(results, results["clipping"], "with the EFT terms clipped in {}", "Cut")


def luminosity(results: Content) -> ResultTable:
    return _limit_scan(results, results["luminosity_scan"], "against {}", "Luminosity")


def _limit_scan(results: Content, scan: Content | None, title: str, variable: str) -> ResultTable:
    if not scan:
        return ResultTable(title, [])
    kinds = kinds_in(scan["limits"].values())
    variable += f"\n[{scan['unit']}]" if scan["unit"] else ""
    title = f"Individual {level(results)} CL limits {title.format(scan['variable'])}"
    table = ResultTable(title, ["Coefficient", variable], " ".join(scan["notes"]))
    unit = (results["lambdas"] or {}).get("unit")
    for kind in kinds:
        table.header += [KINDS[kind], *[f"Lambda\n[{unit}]"] * bool(scan["lambdas"])]
    for name, row in scan["limits"].items():
        for k, value in enumerate(scan["values"]):
            cells = ["" if k else name, f"{value:.5g}"]
            for kind in kinds:
                cells.append(table.interval(row[kind][k]) if kind in row else "")
                if scan["lambdas"]:
                    bounds = scan["lambdas"].get(name, {}).get(kind)
                    cells.append(_lambda(table, bounds[k], row[kind][k]) if bounds else "")
            table.rows.append(cells)
    return table


def principal_directions(results: Content) -> ResultTable:
    caption = "The eigenvectors of the Fisher information at the SM. The errors are from the linear terms alone."
    table = ResultTable("Principal directions", ["Direction", "Largest components", "One sigma"], caption)
    found = results["principal"] or {"directions": {}}
    for name, direction in found["directions"].items():
        leading = sorted(direction.items(), key=lambda entry: -abs(entry[1]))
        parts = [f"{c:+.2f} {coefficient}" for coefficient, c in leading if abs(c) >= _LEAST_COMPONENT]
        flat = found["flat"].get(name)
        sigma = table.marked("flat", [flat]) if flat else number(found["sigma"][name])
        table.rows.append([name, " ".join(parts[:_MOST_COMPONENTS]) + " ..." * (len(parts) > _MOST_COMPONENTS), sigma])
    return table


def principal_limits(results: Content) -> ResultTable:
    found = results["principal"] or {"limits": {}, "flat": {}}
    table = interval_table("Limits on the principal directions", "Direction", found["limits"], level(results))
    table.caption = f"Flat, and so fixed at 0: {', '.join(found['flat'])}." if found["flat"] else ""
    return table


def mapping(results: Content) -> ResultTable:
    caption = "Every result on this page is in the parameters on the right."
    table = ResultTable("The map from the sample's coefficients", ["Coefficient", "Is"], caption)
    table.rows = [[name, _sum_text(factors)] for name, factors in results["map"].items()]
    return table


def _sum_text(factors: Mapping[str, float]) -> str:
    return " ".join(f"{factor:+.6g} {name}" for name, factor in factors.items() if factor) or "0"
