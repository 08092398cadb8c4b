"""`plcsup generate`: writes the PLC side of block mode. Contacts no device."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from plc_supervisor.cli.exits import CommandError, Exit

if TYPE_CHECKING:
    from plc_supervisor.settings.resolved import Cell


def register(commands: "argparse._SubParsersAction[Any]") -> None:
    summary = "write the PLCs' Structured Text and its address map"
    parser = commands.add_parser("generate", help=summary, description=summary)
    add = parser.add_argument
    add("config", metavar="CONFIG", type=Path, help="the TOML file")
    add("--plc", help="use this PLC's own tag list, during a program update")
    add("--cell", help="needed where several cells are in block mode")
    add("--dialect", default="openplc", help="openplc (the default), codesys or twincat")
    add("--out", metavar="DIR", type=Path, help="default: plc/ beside CONFIG")
    add("--logic", metavar="FILE", type=Path, help="default: CELL-logic.st beside CONFIG")
    parser.set_defaults(handler=_generate)


def _generate(args: argparse.Namespace) -> int:
    from plc_supervisor import codegen
    from plc_supervisor.settings.load import load

    cell = choose_cell(load(args.config).cells, args.cell)
    if args.plc not in (None, *(plc.name for plc in cell.plcs)):
        raise CommandError(f"cell {cell.name} has no PLC {args.plc!r}", Exit.USAGE)
    cell = cell.in_plc(args.plc)
    source: Path = args.logic or args.config.parent / f"{cell.name}-logic.st"
    out: Path = args.out or args.config.parent / "plc"
    try:
        is_new = args.logic is None and not source.exists()
        logic = codegen.starter_logic() if is_new else _read(source)
        texts = codegen.generate(cell, args.dialect, logic)
        for name in texts:
            _check_target(out / name, source)
        out.mkdir(parents=True, exist_ok=True)
        if is_new:
            with source.open("x", encoding="utf-8") as file:
                file.write(logic)
            print(f"wrote {source}: put your logic there and generate again")
        for name, text in texts.items():
            (out / name).write_text(text, encoding="utf-8")
            print(f"wrote {out / name}")
    except codegen.GenerateError as error:
        raise CommandError(f"cannot generate cell {cell.name}: {error}", Exit.USAGE) from None
    except OSError as error:
        raise CommandError(f"cannot write {error.filename or out}: {error.strerror}") from None
    for caution in codegen.cautions(cell, args.dialect, logic):
        print(f"warning: {caution}", file=sys.stderr)
    return Exit.OK


def choose_cell(cells: "tuple[Cell, ...]", name: str | None) -> "Cell":
    if name is None:
        found = [cell for cell in cells if cell.windows] or list(cells[:1])
    else:
        found = [cell for cell in cells if cell.name.lower() == name.lower()]
    if len(found) != 1:
        fault = "there are several cells" if name is None else f"there is no cell {name!r}"
        names = ", ".join(cell.name for cell in cells)
        raise CommandError(f"{fault}; give --cell one of {names}", Exit.USAGE)
    return found[0]


def _read(path: Path) -> str:
    from plc_supervisor.settings.files import read_text

    try:
        return read_text(path)
    except ValueError as error:
        raise CommandError(f"{path}: {error}", Exit.USAGE) from None


def _check_target(path: Path, source: Path) -> None:
    from plc_supervisor.codegen import is_generated

    if not path.exists():
        return
    if path.is_file() and not (source.exists() and path.samefile(source)):
        with path.open("rb") as file:
            start = file.read(100)
        if not start or is_generated(start):
            return
    message = f"{path} is not a generated file, so it stays; move it or choose another --out"
    raise CommandError(message, Exit.USAGE)
