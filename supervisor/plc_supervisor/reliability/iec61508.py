"""The simplified equations of IEC 61508-6 Annex B."""

from typing import Final

from plc_supervisor.reliability.markov import Array
from plc_supervisor.reliability.table import Result, Table

ARCHITECTURES: Final = ("1oo1", "1oo2", "2oo2", "2oo3", "1oo3")
NOTICE: Final = "Simplified equations of IEC 61508-6 Annex B. This is no certification."


def _solve(table: Table, interval: float) -> tuple[float, float]:
    architecture = table.choice("architecture", ARCHITECTURES)
    rate, coverage = table.rate("dangerous_"), table.share("diagnostic_coverage", 0)
    redundant = architecture not in ("1oo1", "2oo2")
    beta = table.share("beta", None if redundant else 0)
    beta_detected = table.share("beta_detected", beta / 2)
    mttr = table.hours("mttr", zero=True)
    mrt = table.hours("mrt", mttr, zero=True)
    detected, hidden = rate * coverage, rate * (1 - coverage)
    # The equivalent down times of the first, second and third channel to fail.
    first, second, third = (
        (1 - coverage) * (interval / share + mrt) + coverage * mttr for share in (2, 3, 4)
    )
    if not redundant:
        channels = 1 if architecture == "1oo1" else 2
        return channels * rate * first, channels * hidden
    alone = (1 - beta_detected) * detected + (1 - beta) * hidden
    if architecture == "1oo3":
        exposed, down = 6 * alone**2 * first * second, third
    else:
        exposed, down = (2 if architecture == "1oo2" else 6) * alone * first, second
    common = beta_detected * detected * mttr + beta * hidden * (interval / 2 + mrt)
    return exposed * alone * down + common, exposed * (1 - beta) * hidden + beta * hidden


def evaluate_iec61508(table: Table) -> Result:
    table.allow(
        *("architecture", "dangerous_failure_rate", "dangerous_mttf", "diagnostic_coverage"),
        *("beta", "beta_detected", "proof_test_interval", "mttr", "mrt"),
    )
    interval = table.hours("proof_test_interval")
    pfd, pfh = _solve(table, interval)
    if pfd > 1:
        cause = f"the equations give a probability of {pfd:.3g}, so they do not hold here"
        raise table.error("proof_test_interval", f"{cause}; shorten it, or check the rate and mttr")
    notes = [NOTICE]
    if table.rate("dangerous_") * (1 - table.share("diagnostic_coverage", 0)) * interval > 0.1:
        notes.append("Undetected rate times test interval is above 0.1: the equations overstate.")
    return {"pfd_avg": pfd, "pfh": pfh, "notes": notes}


def iec61508_curves(table: Table, fractions: Array) -> dict[str, Array]:
    intervals = fractions * table.hours("proof_test_interval")
    pfd, pfh = intervals.copy(), intervals.copy()
    for index, interval in enumerate(intervals):
        pfd[index], pfh[index] = _solve(table, interval)
    return {"proof_test_interval": intervals, "pfd_avg": pfd, "pfh": pfh}
