"""What the doctor reports, and the wording that its parts share."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """One statement about a part of the site. Only a `problem` fails the command."""

    level: Literal["ok", "note", "problem"]
    subject: str
    text: str

    def __str__(self) -> str:
        return f"{self.level:<8} {self.subject:<12} {self.text.rstrip('.')}."
