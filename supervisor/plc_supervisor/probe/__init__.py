"""`plcsup probe`: reads each device, and says what to correct."""
