"""Config files as editors write them. What cannot be read is refused with its file and line."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.plugins.config_source import ConfigResult
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eftlearn.configs.texts import Place, with_texts_quoted
from eftlearn.errors import EftlearnError
from eftlearn.events.text import marked_encoding

_PACKAGE = re.compile(r"^(?:---)?[ \t]*#[ \t]*@package[ \t:]+([\w.]+)", re.MULTILINE)


class FileConfigSource(file_config_source.FileConfigSource):
    """Takes the place of Hydra's reader of files. Hydra allows that only under the same name."""

    def load_config(self, config_path: str) -> ConfigResult:
        name = Path(self._normalize_file_name(config_path))
        path = Path(self.path, name)
        if not path.is_file():
            return super().load_config(config_path)
        text = _decoded(path)
        with _faults_of(path, text):
            root = yaml.compose(text, yaml.SafeLoader)
        package = _package(name, text, root)
        config = _settings(path, text, root, _place(name, package))
        return ConfigResult(self.provider, f"{self.scheme()}://{self.path}", config, {"package": package})


def register() -> None:
    SourcesRegistry.instance().types[FileConfigSource.scheme()] = FileConfigSource


def _decoded(path: Path) -> str:
    try:
        content = path.read_bytes()
        return re.sub("\r\n?", "\n", content.decode(marked_encoding(content) or "utf-8-sig"))
    except OSError as error:
        raise EftlearnError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise EftlearnError(f"{path}, line {line}: is not UTF-8 text. Save the file as UTF-8.") from None


def _is_empty(root: Any) -> bool:
    return root is None or root.value == ""


def _package(name: Path, text: str, root: Any) -> str | None:
    """What a line `# @package` above the settings states. An experiment's settings are global without one."""
    header = text if _is_empty(root) else "\n".join(text.split("\n")[: root.start_mark.line])
    if stated := _PACKAGE.search(header):
        return stated[1]
    return "_global_" if name.parent == Path("experiment") else None


def _place(name: Path, package: str | None) -> Place:
    """Where the file's settings go in the config: into its package, or else into its group."""
    keys = package.split(".") if package else name.parent.parts
    return tuple(key for key in keys if key != "_global_")


def _settings(path: Path, text: str, root: Any, place: Place) -> DictConfig:
    """The config of a file whose `text` YAML has read as the tree of nodes `root`."""
    if _is_empty(root):
        return OmegaConf.create()
    if not isinstance(root, yaml.MappingNode):
        raise _fault(path, root.start_mark.line, "is not a mapping of settings", "Write them as key: value")
    for key, value in root.value:
        if key.value == "defaults" and not _is_defaults_list(value):
            remedy = "Write each entry on its own line, as in '- override /data: files'"
            raise _fault(path, key.start_mark.line, "defaults is not a list of single choices", remedy)
    try:
        with _faults_of(path, text):
            OmegaConf.create(text)  # so that a fault is found with the lines of the file
        return OmegaConf.create(with_texts_quoted(text, place))  # type: ignore[return-value]
    except OmegaConfBaseException as error:
        keys = re.findall(r"[^.\[\]]+", str(error.full_key or ""))
        cause = f"has an entry that cannot be read ({str(error).splitlines()[0]})"
        remedy = r"Give texts, numbers, lists and mappings, with \${ for a plain ${"
        raise _fault(path, _line_of(root, keys), cause, remedy) from None


@contextmanager
def _faults_of(path: Path, text: str) -> Iterator[None]:
    """Tell YAML's errors with their line."""
    try:
        yield
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        if error.context_mark and (not mark or not text[mark.index :].strip()):
            mark = error.context_mark  # what was opened and never closed
        remedy = "Indent with spaces, and put quotes round a value that has any of [ ] { } : # * or a comma"
        raise _fault(path, mark.line if mark else 0, f"is not valid YAML ({error.problem})", remedy) from None
    except yaml.reader.ReaderError as error:
        line = text[: error.position].count("\n")
        raise _fault(path, line, "has a control character", "Save the file as plain UTF-8 text") from None


def _is_defaults_list(node: yaml.Node) -> bool:
    return isinstance(node, yaml.SequenceNode) and all(
        entry.tag.endswith(":str") or (isinstance(entry, yaml.MappingNode) and len(entry.value) == 1)
        for entry in node.value
    )


def _line_of(node: Any, keys: list[str]) -> int:
    if keys and isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            if key.value == keys[0]:
                return _line_of(value, keys[1:])
    return node.start_mark.line


def _fault(path: Path, line: int, cause: str, remedy: str) -> EftlearnError:
    """`line` counts from 0, as in YAML's marks."""
    return EftlearnError(f"{path}, line {line + 1}: {cause}. {remedy}.")
