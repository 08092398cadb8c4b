"""One PLC as the supervisor follows and commands it."""
