"""The gate: a changeover relay for Modbus remote I/O, in software.

`pdu`, `recent`, `switch` and `view` decide and do no I/O. `relay` puts one cell's gate together.
"""
