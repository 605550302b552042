"""The tables of the standard scans: EFT validity, principal directions, luminosity, and a map to other coefficients."""

from collections.abc import Mapping

from eftlearn.report.content import KINDS, Content, kinds_in, level, unsupported
from eftlearn.report.tables.likelihood import interval_table
from eftlearn.report.tables.table import ResultTable, number, significant

# Which components of a principal direction are written out.
_LEAST_COMPONENT = 0.05
_MOST_COMPONENTS = 5


def lambdas(results: Content) -> ResultTable:
    bounds = results["lambdas"] or {"limits": {}, "unit": "", "convention": ""}
    kinds = kinds_in(bounds["limits"].values())
    title = f"Lower bounds on Lambda at {level(results)} CL, in {bounds['unit']}"
    header = ["Coefficient", *(KINDS[kind].replace(", ", ",\n", 1) for kind in kinds)]
    table = ResultTable(title, header, bounds["convention"])
    for name, row in bounds["limits"].items():
        intervals = results["limits"][name]
        cells = [_lambda_cell(table, row[kind], intervals[kind]) if kind in row else "" for kind in kinds]
        table.rows.append([name, *cells])
    return table


def _lambda_cell(table: ResultTable, bound: float | None, interval: Content) -> str:
    """A bound has the problems of the interval that it comes from."""
    if bound is None or unsupported(interval):
        return "-"
    return table.marked(f"{significant(bound):g}", interval["problems"])


def energy_cut(results: Content) -> ResultTable:
    return _limit_scan(results, results["energy_cut"], "with an upper cut on", "Cut")


def clipping(results: Content) -> ResultTable:
    return _limit_scan(results, results["clipping"], "with the EFT terms clipped in", "Cut")


def luminosity(results: Content) -> ResultTable:
    return _limit_scan(results, results["luminosity_scan"], "against", "Luminosity")


def _limit_scan(results: Content, scan: Content | None, relation: str, column: str) -> ResultTable:
    """A row for each coefficient at each value of the scan's variable, which stands in the `column`."""
    if not scan:
        return ResultTable("", [])
    kinds = kinds_in(scan["limits"].values())
    header = ["Coefficient", f"{column}\n[{scan['unit']}]" if scan["unit"] else column]
    for kind in kinds:
        header.append(KINDS[kind])
        if scan["lambdas"]:
            header.append(f"Lambda\n[{(results['lambdas'] or {}).get('unit')}]")
    title = f"Individual {level(results)} CL limits {relation} {scan['variable']}"
    table = ResultTable(title, header, " ".join(scan["notes"]))
    for name in scan["limits"]:
        table.add_group(name, [_scan_cells(table, scan, name, kinds, step) for step in range(len(scan["values"]))])
    return table


def _scan_cells(table: ResultTable, scan: Content, name: str, kinds: list[str], step: int) -> list[str]:
    intervals = scan["limits"][name]
    bounds = scan["lambdas"].get(name, {})
    cells = [f"{scan['values'][step]:.5g}"]
    for kind in kinds:
        cells.append(table.interval(intervals[kind][step]) if kind in intervals else "")
        if scan["lambdas"]:
            cells.append(_lambda_cell(table, bounds[kind][step], intervals[kind][step]) if bounds.get(kind) else "")
    return cells


def principal_directions(results: Content) -> ResultTable:
    caption = (
        "The eigenvectors of the Fisher information at the SM. The errors are from the networks' linear terms alone. "
        "An interval or the joint fit can be tighter, since it has the quadratic terms, and its bins take their yields "
        "from the weights or may be a histogram."
    )
    table = ResultTable("Principal directions", ["Direction", "Largest components", "One sigma"], caption)
    principal = results["principal"] or {"directions": {}}
    for name, direction in principal["directions"].items():
        why_flat = principal["flat"].get(name)
        sigma = table.marked("flat", [why_flat]) if why_flat else number(principal["sigma"][name])
        table.rows.append([name, _largest_components(direction), sigma])
    return table


def _largest_components(direction: Mapping[str, float]) -> str:
    largest_first = sorted(direction, key=lambda name: -abs(direction[name]))
    terms = [f"{direction[name]:+.2f} {name}" for name in largest_first if abs(direction[name]) >= _LEAST_COMPONENT]
    if len(terms) > _MOST_COMPONENTS:
        terms = [*terms[:_MOST_COMPONENTS], "..."]
    return " ".join(terms)


def principal_limits(results: Content) -> ResultTable:
    principal = results["principal"] or {"limits": {}, "flat": {}}
    table = interval_table("Limits on the principal directions", "Direction", principal["limits"], level(results))
    if principal["flat"]:
        table.caption = f"Flat, and so fixed at 0: {', '.join(principal['flat'])}."
    return table


def mapping(results: Content) -> ResultTable:
    caption = "Every result on this page is in the parameters on the right."
    table = ResultTable("The map from the sample's coefficients", ["Coefficient", "Is"], caption)
    table.rows = [[name, _sum_text(factors)] for name, factors in results["map"].items()]
    return table


def _sum_text(factors: Mapping[str, float]) -> str:
    return " ".join(f"{factor:+.6g} {name}" for name, factor in factors.items() if factor) or "0"
