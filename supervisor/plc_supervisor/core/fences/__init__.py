"""What keeps two PLCs from driving. `base.py` is the interface; each kind has a file."""
