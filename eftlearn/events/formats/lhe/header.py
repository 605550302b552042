"""The header of a Les Houches file. It is read with patterns, because real headers are often not valid XML."""

import html
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from eftlearn.errors import EftlearnError
from eftlearn.events.text import fortran_number
from eftlearn.events.weights.madgraph.cards import Launch, parse_set
from eftlearn.events.weights.madgraph.param_card import ParamCard, card_value

_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>/]+))""")
_DECLARATION = re.compile(r"<(/?weightgroup|weight)\b([^<>]*?)(/?)>", re.IGNORECASE)
_BOUNDARY = re.compile(r"</?weight|</initrwgt", re.IGNORECASE)
# What may differ between runs of one process.
_RUN_ONLY = {"iseed", "nevents", "run_tag", "python_seed", "nevt_job", "req_acc", "event_norm", "use_syst", "gridpack"}


@dataclass(frozen=True)
class Declared:
    """One `<weight>`, with its attributes and those of its group in lower case."""

    id: str
    body: str
    attributes: dict[str, str]
    group: dict[str, str]

    @property
    def group_name(self) -> str:
        return self.group.get("name") or self.group.get("type") or ""

    @property
    def reweights(self) -> bool:
        return "mg_reweighting" in self.group_name or "set param_card" in self.body

    @property
    def per_order(self) -> bool:
        """aMC@NLO repeats its scale weights for each coupling order, which is a part of the weight and no variation."""
        return bool(_number("tag", self.body))

    def launch(self) -> Launch | None:
        """What the body says was changed; None if it is free text."""
        if re.search(r"\bchange model\b", self.body):
            card = ParamCard.parse(self.body)
            commands = tuple(re.findall(r"\bchange (?:model|process) [^\n]*", self.body))
            return Launch(self.id, card.values, commands, card=card) if card.values else None
        values, changes = {}, []
        for line in re.split(r"\n|(?=\bset param_card)|(?=\bchange )", self.body):
            content = line.partition("#")[0].strip()
            if content.startswith("change "):
                changes.append(content)
            elif content:
                try:
                    key, text = parse_set(content)
                    values[key] = card_value(text)
                except ValueError:
                    return None
                if not content.startswith("set "):
                    return None
        return Launch(self.id, values, tuple(changes))

    def variation(self) -> tuple[str, dict[str, Any]]:
        """A name that means the same in every file, and what is known of the weight."""
        text = " ".join([*(f"{key}={value}" for key, value in self.attributes.items()), self.body])
        info: dict[str, Any] = {"kind": "other", "group": self.group_name, "combine": self.group.get("combine")}
        member = _number(r"pdf(?:set)?|lhapdf|lhaid", text)
        if member is not None and not re.search("scale", self.group_name, re.IGNORECASE):
            return f"pdf{member:.0f}", {**info, "kind": "pdf", "member": int(member)}
        mur, muf = _number("mur|renscfact", text), _number("muf|facscfact", text)
        if mur is None and muf is None:
            return self.id, info
        dynamic = _number("dyn(?:_scale)?", text)
        if dynamic is not None and "dyn_scale" in self.attributes and dynamic > 0:
            return f"muR{mur or 1:g}_muF{muf or 1:g}_dyn{dynamic:g}", info
        return f"muR{mur or 1:g}_muF{muf or 1:g}", {**info, "kind": "scale", "mur": mur or 1.0, "muf": muf or 1.0}


@dataclass(frozen=True)
class Header:
    """`cross_section` is the sum over the processes of `<init>`, and `strategy` is IDWTUP.

    `weights` has an entry for each declaration, so an id may occur twice.
    """

    weights: list[Declared]
    param_card: ParamCard
    run_card: dict[str, str]
    processes: list[str]
    beams: str
    strategy: int
    cross_section: float
    n_events: int | None
    model: str
    madspin: bool

    @classmethod
    def parse(cls, text: str) -> "Header":
        try:
            start = list(re.finditer(r"<init(?:\s[^>]*)?>", text))[-1].end()
            rows = [line.split() for line in text[start:].partition("<")[0].splitlines() if line.split()]
            rows = [row for row in rows if not row[0].startswith("#")]
            beams = " ".join(f"{fortran_number(word):g}" for word in rows[0][:4])
            strategy, n_processes = int(rows[0][8]), abs(int(rows[0][9]))
            cross_section = sum(fortran_number(row[0]) for row in rows[1 : 1 + n_processes])
        except (IndexError, ValueError):
            raise EftlearnError("its <init> block is not that of the Les Houches standard. Check the file.") from None
        entries = re.findall(r"^[ \t]*([^#!=\n]*?)[ \t]*=[ \t]*(\w+)", _section(text, "MGRunCard"), re.MULTILINE)
        count = re.search(r"#\s*Number of Events\s*:\s*(\d+)", text)
        commands = _section(text, "MG5ProcCard").replace("\\\n", "")
        # A generate command discards the processes before it.
        current = re.split(r"^(?=[ \t]*generate[ \t])", html.unescape(commands), flags=re.MULTILINE)[-1]
        processes = re.findall(r"^[ \t]*(?:generate|add process)[ \t]+([^#\n]*)", current, re.MULTILINE)
        return cls(
            _distinct(weight for section in _sections(text, "initrwgt") for weight in _declared(section)),
            ParamCard.parse(_section(text, "slha")),
            {key.lower(): value.strip("'\" ").lower() for value, key in entries},
            [" ".join(process.split()) for process in processes],
            beams,
            strategy,
            cross_section,
            int(count[1]) if count else None,
            ["", *re.findall(r"^[ \t]*import[ \t]+model[ \t]+(?:-\S+[ \t]+)?(\S+)", commands, re.MULTILINE)][-1],
            bool(re.search(r"<madspin\b", text, re.IGNORECASE)),
        )

    def settings(self) -> dict[str, str]:
        run_card = {key: _canonical(value) for key, value in self.run_card.items() if key not in _RUN_ONLY}
        return {"beams": self.beams, **({"process": "; ".join(self.processes)} if self.processes else {}), **run_card}


def _section(text: str, tag: str) -> str:
    return next(_sections(text, tag), "")


def _sections(text: str, tag: str) -> Iterator[str]:
    opening, closing = (re.compile(pattern, re.IGNORECASE) for pattern in (rf"<{tag}\b[^<>]*>", f"</{tag}"))
    position = 0
    while (start := opening.search(text, position)) and (end := closing.search(text, start.end())):
        yield text[start.end() : end.start()]
        position = end.end()


def _attributes(text: str) -> dict[str, str]:
    return {name.lower(): html.unescape("".join(value)).strip() for name, *value in _ATTRIBUTE.findall(text)}


def _declared(text: str) -> list[Declared]:
    text = html.unescape(text) if "&lt;weight" in text else text
    found = []
    group: dict[str, str] = {}
    for match in _DECLARATION.finditer(text):
        tag, attributes = match[1].lower(), _attributes(match[2])
        if tag == "weightgroup":
            group = attributes
        elif tag == "weight" and "id" in attributes:
            end = _BOUNDARY.search(text, match.end())
            body = "" if match[3] else html.unescape(text[match.end() : end.start() if end else None])
            found.append(Declared(attributes.pop("id"), body.strip(), attributes, group))
        # A closing group tag is ignored: MadGraph sometimes writes it before the weights of its group.
    return found


def _distinct(weights: Iterable[Declared]) -> list[Declared]:
    return list({(weight.id, weight.body): weight for weight in weights}.values())


def _number(names: str, text: str) -> float | None:
    match = re.search(rf"\b(?:{names})\s*=\s*[\"']?([-+]?[\d.]+(?:[ed][-+]?\d+)?)", text, re.IGNORECASE)
    try:
        return fortran_number(match[1]) if match else None
    except ValueError:
        return None


def _canonical(value: str) -> str:
    try:
        return f"{fortran_number(value):g}"
    except ValueError:
        return value
