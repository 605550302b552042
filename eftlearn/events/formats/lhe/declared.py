"""The weights that `<initrwgt>` declares, and what each declaration says: a launch of a card, or a variation."""

import html
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from eftlearn.events.text import fortran_number
from eftlearn.events.weights.madgraph.cards import Launch
from eftlearn.events.weights.madgraph.commands import parse_set
from eftlearn.events.weights.madgraph.param_card import ParamCard, card_value

_TAG = re.compile(r"<(?P<name>/?weightgroup|weight)\b(?P<attributes>[^<>]*?)(?P<closes_itself>/?)>", re.IGNORECASE)
_END_OF_BODY = re.compile(r"</?weight|</initrwgt", re.IGNORECASE)  # the closing tag may be missing
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s>/]+))""")  # in either quotes, or in none

_CHANGE_OF_MODEL = re.compile(r"\bchange model\b")
_MODEL_OR_PROCESS_COMMAND = re.compile(r"\bchange (?:model|process) [^\n]*")
_BETWEEN_COMMANDS = re.compile(r"\n|(?=\bset param_card)|(?=\bchange )")  # line breaks may have been lost


def _setting(*names: str) -> re.Pattern[str]:
    """Finds `name = number`, for any of the names that generators give to one setting."""
    return re.compile(rf"\b(?:{'|'.join(names)})\s*=\s*[\"']?(?P<number>[-+]?[\d.]+(?:[ed][-+]?\d+)?)", re.IGNORECASE)


_ANY_SETTING = _setting(r"(?P<name>[a-z]\w*)")
_PDF_MEMBER = _setting("pdf", "pdfset", "lhapdf", "lhaid")
_RENORMALISATION_FACTOR = _setting("mur", "renscfact")
_FACTORISATION_FACTOR = _setting("muf", "facscfact")
_DYNAMIC_SCALE = _setting("dyn", "dyn_scale")
_COUPLING_ORDER_TAG = _setting("tag")
_CENTRAL_IN_POWHEG = "default"  # the body of the weight that changes no setting


class Variation(NamedTuple):
    """A name that means the same in every file, and what is known of the weight, as in `Source.variations`."""

    name: str
    info: dict[str, Any]

    def as_other(self, name: str) -> "Variation":
        """For a weight whose name is taken, so that it cannot be the scale or PDF weight that it seems."""
        return Variation(name, {**self.info, "kind": "other"})


@dataclass(frozen=True)
class Declared:
    """One `<weight>`, with its attributes and those of its group in lower case."""

    id: str
    body: str = ""
    attributes: dict[str, str] = field(default_factory=dict)
    group: dict[str, str] = field(default_factory=dict)

    @property
    def group_name(self) -> str:
        return self.group.get("name") or self.group.get("type") or ""

    @property
    def reweights(self) -> bool:
        """Whether MadGraph's reweighting made it."""
        return "mg_reweighting" in self.group_name or "set param_card" in self.body

    @property
    def per_order(self) -> bool:
        """aMC@NLO repeats its scale weights for each coupling order, which is a part of the weight and no variation."""
        return bool(_value(_COUPLING_ORDER_TAG, self.body))

    @property
    def is_matrix_element(self) -> bool:
        """WHIZARD stores squared matrix elements among its weights."""
        return self.id.startswith("sqme_")

    def settings(self) -> dict[str, float]:
        """The values in a body such as POWHEG's `cW=1d0 cB=0d0`; none if it holds anything else."""
        if _ANY_SETTING.sub("", self.body).strip():
            return {}
        try:
            return {match["name"]: fortran_number(match["number"]) for match in _ANY_SETTING.finditer(self.body)}
        except ValueError:
            return {}

    def launch(self) -> Launch | None:
        """What the body says was changed; None if it is free text."""
        if _CHANGE_OF_MODEL.search(self.body):
            return self._launch_from_whole_card()
        values = {}
        changes = []
        for line in _BETWEEN_COMMANDS.split(self.body):
            command = line.partition("#")[0].strip()
            if command.startswith("change "):
                changes.append(command)
            elif command.startswith("set "):
                try:
                    key, text = parse_set(command)
                    values[key] = card_value(text)
                except ValueError:
                    return None
            elif command:
                return None
        return Launch(self.id, values, tuple(changes))

    def _launch_from_whole_card(self) -> Launch | None:
        card = ParamCard.parse(self.body)
        if not card.values:
            return None
        commands = tuple(_MODEL_OR_PROCESS_COMMAND.findall(self.body))
        return Launch(self.id, card.values, commands, card=card)

    def variation(self) -> Variation:
        """The weight as a member of a PDF set, a choice of scales, or something else."""
        settings = [f"{key}={value}" for key, value in self.attributes.items()]
        text = " ".join([*settings, self.body])
        info: dict[str, Any] = {"kind": "other", "group": self.group_name, "combine": self.group.get("combine")}

        member = _value(_PDF_MEMBER, text)
        mur = _value(_RENORMALISATION_FACTOR, text)
        muf = _value(_FACTORISATION_FACTOR, text)
        is_of_scales = "scale" in self.group_name.lower() or not {mur, muf} <= {None, 1}  # they state their PDF too
        if member is not None and not is_of_scales:
            return Variation(f"pdf{member:.0f}", {**info, "kind": "pdf", "member": int(member)})

        if self.body == _CENTRAL_IN_POWHEG:
            return Variation(self.id, {**info, "mur": 1.0, "muf": 1.0})
        if mur is None and muf is None:
            return Variation(self.id, info)
        name = f"muR{mur or 1:g}_muF{muf or 1:g}"
        dynamic_scale = _value(_DYNAMIC_SCALE, text) or 0
        if "dyn_scale" in self.attributes and dynamic_scale > 0:  # another definition of the central scale
            return Variation(f"{name}_dyn{dynamic_scale:g}", info)
        if member is not None:
            info["pdf"] = int(member)
        return Variation(name, {**info, "kind": "scale", "mur": mur or 1.0, "muf": muf or 1.0})


def parse_declarations(text: str) -> list[Declared]:
    """The weights in the content of one `<initrwgt>`."""
    if "&lt;weight" in text:
        text = html.unescape(text)
    declared = []
    group: dict[str, str] = {}
    for tag in _TAG.finditer(text):
        name = tag["name"].lower()
        attributes = _attributes(tag["attributes"])
        if name == "weightgroup":
            group = attributes
        elif name == "weight" and "id" in attributes:
            body = "" if tag["closes_itself"] else _body(text, tag.end())
            declared.append(Declared(attributes.pop("id"), body, attributes, group))
        # A closing group tag is ignored: MadGraph sometimes writes it before the weights of its group.
    return declared


def _body(text: str, start: int) -> str:
    next_tag = _END_OF_BODY.search(text, start)
    stop = next_tag.start() if next_tag else len(text)
    return html.unescape(text[start:stop]).strip()


def _attributes(text: str) -> dict[str, str]:
    attributes = {}
    for name, double_quoted, single_quoted, bare in _ATTRIBUTE.findall(text):
        attributes[name.lower()] = html.unescape(double_quoted or single_quoted or bare).strip()
    return attributes


def _value(setting: re.Pattern[str], text: str) -> float | None:
    match = setting.search(text)
    if match is None:
        return None
    try:
        return fortran_number(match["number"])
    except ValueError:
        return None
