"""Records the tree that PYTHONPATH names as a release. See docs/compatibility.md."""

import argparse
import asyncio
import shutil
import socket
import sys
import tempfile
from pathlib import Path

import plc_supervisor
from tests.released import declared, names, served, stored
from tests.released.records import RECORDS

LISTS = {
    "python": names.record,
    "commands": declared.commands,
    "configuration": declared.configuration,
}
PARTS = [*LISTS, *served.RUNS, *stored.WRITERS]
TIMES = 2  # what only one run shows is chance, such as an alarm on a busy machine


def in_scratch(job, *arguments):
    with tempfile.TemporaryDirectory() as scratch:
        return asyncio.run(job(Path(scratch), *arguments))


def record(part, release):
    if part in stored.WRITERS:
        shutil.rmtree(release / part, ignore_errors=True)
        (release / part).mkdir()
        in_scratch(stored.WRITERS[part], release / part)
        return
    if part in LISTS:
        path, lines = release / f"{part}.txt", LISTS[part]()
    else:
        path = release / f"served-{part}.txt"
        lines = set.intersection(*(in_scratch(served.RUNS[part]) for _ in range(TIMES)))
    path.write_text("".join(f"{line}\n" for line in sorted(lines)))


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.released", description=__doc__)
    parser.add_argument("name", help="the release's folder in tests/released/records")
    parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(PARTS)}")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    (release := RECORDS / args.name).mkdir(parents=True, exist_ok=True)
    for part in args.parts or PARTS:
        print(f"recording {part} of {plc_supervisor.__path__[0]}", flush=True)
        record(part, release)
    private = (f"{tempfile.gettempdir()}/", str(Path.cwd()), socket.gethostname())
    for path in filter(Path.is_file, release.rglob("*")):
        for text in (text for text in private if text.encode() in path.read_bytes()):
            print(f"warning: {path} contains {text!r}", file=sys.stderr)


main()
