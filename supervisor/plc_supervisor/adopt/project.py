"""The folder of an adopted program: writes it the first time, and brings it up to date after."""

import os
import re
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import tomlkit
from pydantic import ValidationError

from plc_supervisor.adopt.adoption import COLUMNS, Adoption, adopt, understand
from plc_supervisor.adopt.source import AdoptError, Source
from plc_supervisor.adopt.windows import free_wires
from plc_supervisor.adopt.wrapper import HEADER
from plc_supervisor.codegen.project import CONFIG, PLCS, fence_table
from plc_supervisor.core.params import Fence
from plc_supervisor.settings.files import read_text
from plc_supervisor.settings.load import load
from plc_supervisor.settings.resolved import Dialect
from plc_supervisor.settings.schema import FileTable
from plc_supervisor.sim.controller import signature_in
from plc_supervisor.st.application import USUAL_TICK, Application
from plc_supervisor.st.literals import MS

_EARLIER: Final = "earlier"
_CELL: Final = """\
# As written, this runs against `plcsup sim`. For a plant, change the URLs.
# `plcsup adopt` keeps what you change here.
data_dir = "data"

[[cell]]
name = "{name}"
mode = "block"
scan = "{scan}"
timeout = "{timeout}"  # a primary that is silent for this long has failed
tags = "{name}-adopted.csv"

[cell.program]
source = {source}
dialect = "{dialect}"
{wires}
"""
# A simulated PLC shows its located variables below this.
_BLOCK: Final = """
[cell.block]
base = "holding:8192"  # where the server shows rb_status, rb_command, rb_outbox and rb_inbox
"""


@dataclass(frozen=True, slots=True)
class Request:
    source: Source
    folder: Path
    fence: Fence | None = None
    dialect: Dialect | None = None
    leave_out: Sequence[str] = ()


@dataclass(frozen=True, slots=True)
class Outcome:
    adoption: Adoption
    config: Path
    download: Path
    written: list[Path]
    is_update: bool  # it replaces a program that differs
    earlier_tags: str  # the list that it replaces, if that differs
    is_pinned: bool  # the PLCs have been given that list, because a supervisor is running


def adopt_into(request: Request, is_running: Callable[[Path], bool]) -> Outcome:
    """Nothing is written unless all is well. `is_running` takes the data directory."""
    source, config = request.source, request.folder / CONFIG
    application = None
    if os.path.lexists(config):
        before = _read_config(config)
        document = tomlkit.parse(before)
    else:
        before, dialect = "", request.dialect or Dialect.OPENPLC
        application = understand(source, dialect, tuple(request.leave_out))
        document = tomlkit.parse(_first_config(request, application, dialect))
    place = _place(document, request, config)
    cell: Any = document["cell"][place]
    _apply(request, cell, config)
    program = cell["program"]
    dialect = Dialect(str(program.get("dialect", Dialect.OPENPLC)).lower())
    application = application or understand(source, dialect, tuple(program.get("leave_out", ())))
    tables = _tables(document, source)
    if application.tick and round(tables.cell[place].scan * 1000 * MS) != application.tick:
        cell["scan"] = _duration(application.tick)
        tables = _tables(document, source)

    listed = request.folder / str(cell["tags"])
    download = listed.with_name(f"{listed.name.removesuffix('.csv')}.st")
    old_text, old_list = _ours(download, HEADER), _ours(listed, ",".join(COLUMNS))
    adoption = adopt(source, application, tables.cell[place], config, old_text)
    new_list = adoption.tag_list()
    texts, earlier_tags, is_pinned = {}, "", False
    if is_update := bool(old_text) and signature_in(old_text) != signature_in(adoption.text):
        stem = f"{_EARLIER}/{download.stem}-{signature_in(old_text)}"
        texts = {request.folder / f"{stem}.st": old_text, request.folder / f"{stem}.csv": old_list}
        earlier_tags = f"{stem}.csv" if old_list and old_list != new_list else ""
    if earlier_tags and is_running(config.absolute().parent / tables.data_dir):
        is_pinned = True
        for plc in cell["plc"]:
            plc.setdefault("tags", earlier_tags)
    texts |= {config: tomlkit.dumps(document)} if tomlkit.dumps(document) != before else {}
    texts |= {download: adoption.text, listed: new_list}
    _write(texts)
    return Outcome(adoption, config, download, list(texts), is_update, earlier_tags, is_pinned)


def _duration(nanoseconds: int) -> str:
    return f"{nanoseconds / MS:.6f}".rstrip("0").rstrip(".") + "ms"


def _relative(request: Request) -> str:
    return os.path.relpath(request.source.path.resolve(), request.folder.resolve())


def _first_config(request: Request, application: Application, dialect: Dialect) -> str:
    fence, tick = request.fence or Fence.SELECTOR, application.tick or USUAL_TICK
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", request.source.path.stem).strip("_-")[:40]
    wires = 'wire_in = ["{}"]  # from the other PLC\'s wire_out\nwire_out = "{}"\n'
    head = _CELL.format(
        name=name if name[:1].isalpha() else f"cell_{name}".rstrip("_"),
        scan=_duration(tick),
        timeout=_duration(max(250 * MS, 5 * tick)),
        source=tomlkit.string(_relative(request)).as_string(),
        dialect=dialect,
        wires=wires.format(*free_wires(application)) * (fence is Fence.LEASE),
    )
    return head + PLCS + _BLOCK * (dialect is not Dialect.OPENPLC) + fence_table(fence)


def _read_config(config: Path) -> str:
    try:
        text = read_text(config)
        FileTable.model_validate(tomllib.loads(text))
    except (ValueError, RecursionError):
        load(config)  # which says what is wrong
        raise
    return text


def _tables(document: tomlkit.TOMLDocument, source: Source) -> FileTable:
    try:
        return FileTable.model_validate(document.unwrap())
    except ValidationError as error:
        problem = error.errors()[0]
        why = f"{problem['loc'][-1]} would be {problem['input']!r}: {problem['msg']}"
        raise AdoptError(f"{source.path}: {why}") from None


def _place(document: tomlkit.TOMLDocument, request: Request, config: Path) -> int:
    cells = document.unwrap()["cell"]
    adopted = [
        at for at, x in enumerate(cells) if "program" in x and isinstance(x.get("tags"), str)
    ]
    sources = {(request.folder / cells[at]["program"]["source"]).resolve(): at for at in adopted}
    place = sources.get(request.source.path.resolve(), adopted[0] if len(adopted) == 1 else None)
    if place is None:
        why = "has no cell whose [cell.program] has this source, so it stays"
        raise AdoptError(f"{config} {why}; choose another --out")
    return place


def _apply(request: Request, cell: Any, config: Path) -> None:
    if request.fence and str(cell["fence"]["kind"]).lower() != request.fence:
        why = f"has the fence {cell['fence']['kind']}, and your settings are kept"
        raise AdoptError(f"{config} {why}; change [cell.fence] there, or choose another --out")
    program = cell["program"]
    if (request.folder / str(program["source"])).resolve() != request.source.path.resolve():
        program["source"] = _relative(request)
    if request.dialect and program.get("dialect") != request.dialect:
        program["dialect"] = request.dialect.value
    words = list(program.get("leave_out", ()))
    if more := [word for word in request.leave_out if word.upper() not in map(str.upper, words)]:
        program["leave_out"] = words + more


def _ours(path: Path, start: str) -> str:
    """The text of a file that is about to be replaced, which must be one that adopt wrote."""
    if not os.path.lexists(path):
        return ""
    try:
        text = read_text(path)
    except ValueError as error:
        raise AdoptError(f"{path} {error}") from None
    if text and not text.startswith(start):
        raise AdoptError(f"{path} was not written by adopt, so it stays; move it")
    return text.replace("\r\n", "\n")


def _write(texts: dict[Path, str]) -> None:
    """All are on disk before the first replaces a file."""
    drafts = {path: path.resolve().with_name(f".{path.name}.new") for path in texts}
    try:
        for path, draft in drafts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(texts[path], encoding="utf-8", errors="replace", newline="")
            if path.exists():
                draft.chmod(path.stat().st_mode)
        for path, draft in drafts.items():
            draft.replace(path.resolve())
    finally:
        for draft in filter(os.path.lexists, drafts.values()):
            draft.unlink()
