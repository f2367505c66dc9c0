"""What the measuring heads tell apart."""

# Each sample belongs to one wave, and each beat has one label.
WAVES = ("none", "p", "qrs", "t")
LABELS = ("N", "S", "V", "Q")
# In WFDB, Q means a beat that cannot be classified.
WFDB_SYMBOLS = {"N": "N", "S": "S", "V": "V", "Q": "/"}
# The heads' outputs in order: a probability for each wave, each label, and a ventricular run.
OUTPUTS = (*WAVES[1:], *LABELS, "run")


def bits(classes: tuple[str, ...], *names: str) -> int:
    """A set of classes as a number. A training target is such a set: any of them is right.

    >>> bits(LABELS, "N", "V")
    5
    """
    return sum(1 << classes.index(name) for name in names)
