"""Hot-standby supervision for ordinary PLCs."""

from plc_supervisor import aliases

aliases.install()
