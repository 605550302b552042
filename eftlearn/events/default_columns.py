"""The default observables of tables: their columns, and those of any leptons, photons and jets beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from eftlearn.common.expressions import Expression
from eftlearn.errors import EftlearnError, first_few
from eftlearn.events.formats.table import Table
from eftlearn.events.observables.defaults import Choice, choose_defaults
from eftlearn.events.observables.lazy import Lazy, makers_of
from eftlearn.events.options import Selection
from eftlearn.events.raw import Chunk, Source

# Where these are single numbers, they must not pass for the particles of those names.
_LIKE_PARTICLES = ("met", "w", "z", "leptons", "taus", "photons", "jets", "higgs", "tops", "others")


def of_columns_alone(table: Source, selection: Selection, notes: list[str]) -> Choice:
    """`notes` gets a warning if the table has particles too."""
    columns = table.columns()
    if not columns:
        raise EftlearnError("has no column to learn from. Name some with the option observables.")
    if table.particle_lists:
        notes.append(
            f"{table.path}: its particles {first_few(table.particle_lists)} are not among the default observables. "
            f"To use them, give the option observables, with entries such as {table.particle_lists[0]}[0].pt."
        )
    return Choice(replace(selection, observables={name: Expression.quote(name) for name in columns}))


def of_particles_and_columns(peeked: Sequence[tuple[Source, Chunk]], selection: Selection) -> Choice | None:
    """Those of the particles, and the columns that all files have. None if the particles lack something for theirs."""
    with_particles = [(source, _without_false_particles(source, chunk)) for source, chunk in peeked]
    try:
        choice = choose_defaults(selection, with_particles)
    except EftlearnError:
        return None
    columns = _shared_columns([source for source, _ in peeked])
    own_objects = (choice.selection.objects or {}).keys() - (selection.objects or {}).keys()
    if choice.inputs is None or not own_objects.isdisjoint(columns):
        return None
    assert isinstance(choice.selection.observables, dict)
    observables = choice.selection.observables | {name: Expression.quote(name) for name in columns}
    inputs = replace(choice.inputs, observables=list(dict.fromkeys([*choice.inputs.observables, *columns])))
    return Choice(replace(choice.selection, observables=observables), inputs)


def _without_false_particles(source: Source, chunk: Chunk) -> Chunk:
    makers = makers_of(chunk.names)
    for name in source.numeric if isinstance(source, Table) else ():
        if name.lower() in _LIKE_PARTICLES:
            del makers[name]
    return replace(chunk, names=Lazy(makers))


def _shared_columns(sources: Sequence[Source]) -> list[str]:
    """Without the lengths of the lists of particles, which a TTree stores as columns."""
    first, *rest = (source.columns() or [] for source in sources)
    lengths = {f"n{particles}" for particles in sources[0].particle_lists}
    return [name for name in first if name not in lengths and all(name in columns for columns in rest)]


def is_column(observable: str, choice: Choice) -> bool:
    """Whether a default observable is a column as the table has it."""
    assert isinstance(choice.selection.observables, dict)
    return choice.selection.observables.get(observable) == Expression.quote(observable)


def with_observables(choice: Choice, kept: Mapping[str, str]) -> Choice:
    """Without the others, which are columns."""
    selection = replace(choice.selection, observables=dict(kept))
    if choice.inputs is None:
        return Choice(selection)
    inputs = [name for name in choice.inputs.observables if name in kept]
    return Choice(selection, replace(choice.inputs, observables=inputs))
