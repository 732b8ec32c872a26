"""What the command's exit status means."""

from enum import IntEnum


class ExitStatus(IntEnum):
    OK = 0
    FAILED = 1  # a failed check, an explosion or a regression
    BAD_INPUT = 2
    OUR_BUG = 70  # EX_SOFTWARE
    INTERRUPTED = 130  # as a shell reports Ctrl-C

    @classmethod
    def of(cls, failed: bool) -> "ExitStatus":
        """The status of a command that ran to its end."""
        if failed:
            return cls.FAILED
        return cls.OK
