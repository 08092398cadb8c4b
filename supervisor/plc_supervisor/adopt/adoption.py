"""From a source and a cell's settings to the program for both PLCs. Writes no file."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path

from plc_supervisor.adopt.inputs import watch_inputs
from plc_supervisor.adopt.source import Source
from plc_supervisor.adopt.state import State, survey
from plc_supervisor.adopt.windows import Windows
from plc_supervisor.adopt.wrapper import wrap
from plc_supervisor.codegen.addresses import as_text
from plc_supervisor.settings.adopted import resolve_program
from plc_supervisor.settings.cell import resolve_cell
from plc_supervisor.settings.errors import Problems
from plc_supervisor.settings.resolved import Adopted, Cell, Dialect
from plc_supervisor.settings.schema import CellTable
from plc_supervisor.st.application import Application, read

COLUMNS = ("name", "address", "type", "count", "kind", "low", "high", "unit")


@dataclass(frozen=True, slots=True)
class Adoption:
    source: Source
    application: Application
    state: State
    cell: Cell
    text: str

    def tag_list(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(COLUMNS)
        for tag in self.state.tags:
            details = tag.kind, tag.low, tag.high, as_text(tag.unit)
            writer.writerow([tag.name, tag.address, tag.type.name, tag.count, *details])
        return text.getvalue()


def understand(source: Source, dialect: Dialect, leave_out: tuple[str, ...]) -> Application:
    with source.blamed():
        application = read(source.text, dialect is Dialect.OPENPLC, leave_out)
    watch_inputs(application)
    return application


def state_of(source: Source, application: Application, program: Adopted) -> State:
    with source.blamed():
        state = survey(application, program)
    if state.faults:
        raise source.refuse(state.faults)
    return state


def adopt(
    source: Source, application: Application, table: CellTable, config: Path, earlier: str = ""
) -> Adoption:
    """`table` is the cell as the file `config` has it, or is going to."""
    problems, folder = Problems(config), config.absolute().parent
    program = resolve_program(table, folder, f"cell[{table.name}]", problems)
    assert program
    state = state_of(source, application, program)
    plcs = [plc.model_copy(update={"tags": None}) for plc in table.plc]
    table = table.model_copy(update={"tags": state.tags, "tag": None, "plc": plcs})
    cell = resolve_cell(table, folder, problems)
    if problems.errors:
        raise problems.failure()
    return finish(source, application, state, cell, earlier)


def finish(
    source: Source, application: Application, state: State, cell: Cell, earlier: str
) -> Adoption:
    assert cell.program
    windows = Windows(cell, cell.program)
    if faults := list(windows.faults(application)):
        raise source.refuse(faults)
    with source.blamed():
        text = wrap(source.text, application, state, cell, windows, earlier)
    return Adoption(source, application, state, cell, text)
