"""Text for terminals."""


def printable(text: str) -> str:
    """Spell out control characters, so that what a user or a PLC sent cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
