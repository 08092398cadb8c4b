"""`plcsup rehearse`: proves an adoption before anything is downloaded. Contacts no device."""

import argparse
import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from plc_supervisor.cli.exits import CommandError, Exit

if TYPE_CHECKING:
    from plc_supervisor.adopt.rehearsal import Difference, Result
    from plc_supervisor.adopt.source import Source

_SCANS: Final = 3000
_MOST_SCANS: Final = 100_000_000


def register(commands: "argparse._SubParsersAction[Any]") -> None:
    summary = "run an adopted pair beside the original program, and compare them"
    description = f"{summary}. Exits 1 if they differ."
    parser = commands.add_parser("rehearse", help=summary, description=description)
    add = parser.add_argument
    add("config", metavar="CONFIG", type=Path, help="the TOML file that adopt wrote")
    add("--cell", help="needed where several cells are adopted")
    add("--scans", type=int, default=_SCANS, help=f"default: {_SCANS}")
    add("--seed", type=int, default=1, help="another gives other inputs; default: 1")
    add("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(handler=_rehearse)


def _rehearse(args: argparse.Namespace) -> int:
    from plc_supervisor.adopt.rehearsal import Rehearsal
    from plc_supervisor.adopt.source import AdoptError, read_source
    from plc_supervisor.cli.generate import choose_cell
    from plc_supervisor.settings.load import load
    from plc_supervisor.sim.process import SimError

    if not 100 <= args.scans <= _MOST_SCANS:
        raise CommandError(f"--scans is 100 to {_MOST_SCANS:,}", Exit.USAGE)
    cells = load(args.config).cells
    cell = choose_cell(tuple(each for each in cells if each.program) or cells, args.cell)
    if cell.program is None:
        why = f"cell {cell.name} has no adopted program; `plcsup adopt` writes a cell that has"
        raise CommandError(why, Exit.USAGE)
    try:
        source = read_source(cell.program.source.resolve())
        result = Rehearsal(source, cell).run(args.scans, args.seed)
    except (AdoptError, SimError) as error:
        raise CommandError(str(error), Exit.USAGE) from None
    if args.json:
        print(json.dumps(_as_json(source, result), indent=2))
    else:
        print(*_describe(source, result, args.seed), sep="\n")
    return Exit.OK if _has_passed(result) else Exit.FAILED


def _has_passed(result: "Result") -> bool:
    return result.is_alike and result.switchovers > 0


def _as_json(source: "Source", result: "Result") -> dict[str, Any]:
    def shown(found: "Difference | None") -> dict[str, Any] | None:
        return found._asdict() | {"line": source.line(found.line)} if found else None

    return {
        "ok": _has_passed(result),
        "scans": result.scans,
        "switchovers": result.switchovers,
        "outputs": result.outputs,
        "unchanged_outputs": result.still,
        "first_output": shown(result.output),
        "first_state": shown(result.state),
        "statement_lines": result.lines,
        "unreached_lines": sorted({source.line(line) for line in result.unreached}),
        "faults": [{"line": source.line(line), "text": text} for line, text in result.faults],
    }


def _describe(source: "Source", result: "Result", seed: int) -> Iterator[str]:
    from plc_supervisor.adopt.report import listed
    from plc_supervisor.settings.errors import plural

    yield (
        f"{source.path.name} alone, beside the adopted pair: {plural(result.scans, 'scan')}, "
        f"{plural(result.switchovers, 'switchover')}, seed {seed}."
    )
    for line, text in result.faults:
        yield f"With these inputs the original itself has a fault, {source.where(line)}: {text}."
    for title, found in (("output", result.output), ("remembered value", result.state)):
        if found:
            since = "before any switchover"
            if found.switched_at is not None:
                since = f"the last switchover was at scan {found.switched_at}"
            yield f"\nThe first {title} that differs is {found.name}, {source.where(found.line)}:"
            yield f"  the original has {found.original}, the pair {found.adopted}"
            yield f"  in scan {found.scan} of run {found.run}; {since}"
    if not result.is_alike:
        yield "\nFAILED. Do not load this program. If leave_out has that name, take it out."
        return
    reached = result.lines - len(result.unreached)
    yield f"The inputs reached {reached:,} of the {plural(result.lines, 'line')} with statements."
    if result.unreached:
        spans = _spans(sorted({source.line(line) for line in result.unreached}))
        yield f"Never reached, so not rehearsed: lines {listed(spans)}."
    if result.still:
        yield f"Outputs that never changed, so show nothing: {listed(result.still)}."
    if _has_passed(result):
        yield f"PASSED: {plural(result.outputs, 'output')} alike in every scan."
    else:
        yield "FAILED: no run lasted until a switchover, so nothing is shown."


def _spans(lines: list[int]) -> list[str]:
    runs = ([n for _, n in run] for _, run in groupby(enumerate(lines), lambda x: x[1] - x[0]))
    return [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs]
