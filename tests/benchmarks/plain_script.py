"""The comparison: a careful pymodbus polling script for the direct+selector tank cell.

Once a scan it reads the primary's heartbeat and state, and writes the state to the standby. It
fails over when the heartbeat has stood still for the timeout. With --eager it also does so as soon
as the primary refuses a new connection. It prints the primary's name when the standby comes into
step, and an empty line when it falls out.
"""

import argparse
import logging
import time

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

HEARTBEAT, ENABLE, SELECT = 0, 0, 0
REGISTERS = ((100, 19), (200, 100), (300, 100))
COILS = (8, 2)
ERRORS = (ModbusException, OSError)


def checked(reply):
    if reply.isError():
        raise ModbusException(str(reply))
    return reply


class Plc:
    def __init__(self, name, port, timeout_s):
        self.name, self.timeout_s = name, timeout_s
        self.client = ModbusTcpClient("127.0.0.1", port=port, timeout=timeout_s, retries=0)
        self.beat, self.beat_at = None, time.monotonic()
        self.in_step = False

    def is_beating(self):
        """Waits no longer than the heartbeat has left, so a hang costs one timeout."""
        left_s = self.beat_at + self.timeout_s - time.monotonic()
        self.client.comm_params.timeout_connect = left_s if left_s > 0.002 else self.timeout_s
        try:
            beat, fault = checked(self.client.read_holding_registers(HEARTBEAT, count=2)).registers
        finally:
            self.client.comm_params.timeout_connect = self.timeout_s
        if beat != self.beat and not fault:
            self.beat, self.beat_at = beat, time.monotonic()
        return not self.is_overdue()

    def is_overdue(self):
        return time.monotonic() - self.beat_at >= self.timeout_s

    def read_state(self):
        read = self.client.read_holding_registers
        blocks = [checked(read(start, count=count)).registers for start, count in REGISTERS]
        return blocks, checked(self.client.read_coils(COILS[0], count=COILS[1])).bits[: COILS[1]]

    def write_state(self, state):
        blocks, bits = state
        for (start, _), values in zip(REGISTERS, blocks, strict=True):
            checked(self.client.write_registers(start, values))
        checked(self.client.write_coils(COILS[0], list(bits)))

    def enable(self, on):
        checked(self.client.write_coil(ENABLE, on))

    def drop(self):
        """A late reply must not be taken for the next request's."""
        self.client.close()
        self.in_step = False


def poll(primary, eager):
    """Returns its state if it could be read, and whether the primary has failed."""
    try:
        return (primary.read_state(), False) if primary.is_beating() else (None, True)
    except ERRORS:
        primary.drop()
        return None, primary.is_overdue() or (eager and not primary.client.connect())


def copy(state, standby):
    try:
        if not standby.in_step:
            standby.enable(False)
        standby.write_state(state)
        standby.in_step = standby.is_beating()
    except ERRORS:
        standby.drop()


def promote(standby, selector, position):
    try:
        checked(selector.write_register(SELECT, position))
        standby.enable(True)
    except ERRORS:
        selector.close()
        standby.client.close()
        return False
    standby.beat_at = time.monotonic()
    return True


def supervise(plcs, selector, scan_s, eager, seconds):
    primary, standby = plcs
    shown, due = "", time.monotonic()
    end = due + seconds
    while time.monotonic() < end:
        state, failed = poll(primary, eager)
        if failed and standby.in_step and promote(standby, selector, plcs.index(standby)):
            primary.drop()
            primary, standby = standby, primary
        elif state:
            copy(state, standby)
        if (line := primary.name if standby.in_step else "") != shown:
            print(shown := line, flush=True)
        due = max(due + scan_s, time.monotonic())
        if not failed:
            due = min(due, primary.beat_at + primary.timeout_s)
        time.sleep(max(0.0, due - time.monotonic()))


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.plain_script")
    parser.add_argument("ports", type=int, nargs=3, help="on loopback: PLC a, PLC b, the selector")
    parser.add_argument("--scan", type=float, default=0.01, help="seconds")
    parser.add_argument("--timeout", type=float, default=0.04, help="seconds")
    parser.add_argument("--seconds", type=float, default=3600, help="how long to run")
    parser.add_argument("--eager", action="store_true")
    args = parser.parse_args()
    logging.disable(logging.CRITICAL)
    plcs = [Plc(name, port, args.timeout) for name, port in zip("ab", args.ports, strict=False)]
    selector = ModbusTcpClient("127.0.0.1", port=args.ports[2], timeout=args.timeout, retries=0)
    selector.connect()
    supervise(plcs, selector, args.scan, args.eager, args.seconds)


if __name__ == "__main__":
    main()
