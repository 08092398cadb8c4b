"""Hot-standby supervision for ordinary PLCs."""
