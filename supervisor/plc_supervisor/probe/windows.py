"""Reads the windows of a PLC in block mode, and narrows a refusal down to its cause."""

from plc_supervisor.core.contract import COMMAND_WORDS, STATUS_WORDS, Paging
from plc_supervisor.core.params import CellParams
from plc_supervisor.core.wire import Region
from plc_supervisor.engine.ports.base import PortError
from plc_supervisor.probe.reader import Reader
from plc_supervisor.probe.report import PathReport


async def survey_windows(reader: Reader, p: CellParams, report: PathReport) -> None:
    paging = Paging(p.image_words, p.page_words)
    pages = [(at.start // 2, (at.stop - at.start) // 2) for at in paging.in_window]
    for region, reads in (
        (Region.STATUS, [(0, STATUS_WORDS)]),
        (Region.COMMAND, [(0, COMMAND_WORDS)]),
        (Region.OUTBOX, pages),
        (Region.INBOX, pages),
    ):
        for word, words in reads:
            try:
                await reader.read(region, word, words)
            except PortError as error:
                await _explain(reader, region, word, words, error, report)
                break


async def _explain(
    reader: Reader, region: Region, word: int, words: int, error: PortError, report: PathReport
) -> None:
    async def takes(first: int, count: int) -> bool:
        try:
            await reader.read(region, first, count)
        except PortError:
            return False
        return True

    good, bad = 0, words
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if await takes(word, middle) else (good, middle)
    if good and await takes(word + good, 1):
        report.max_registers = good
        needed = max(STATUS_WORDS, COMMAND_WORDS)
        remedy = f"set max_registers = {good}, and rebuild the PLCs' block for the new layout"
        if good < needed:
            remedy = f"block mode needs {needed}, so use direct mode with max_registers = {good}"
        report.problem(
            "request_size", f"answers a read of {good} registers but refuses {bad}; {remedy}"
        )
    else:
        report.problem(
            "window",
            f"does not show its {region.name.lower()} window from word {word + good} on: it "
            f"{error}; check [cell.block] against the PLC's address map",
        )
