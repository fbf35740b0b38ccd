"""What a fit has found, as data. Every sentence for a user is made from one of these."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class FindingKind:
    """Calling it with the values that its template names gives a finding."""

    template: str
    is_minor: bool = False
    """Whether it leaves what a user should believe as it is, and so may be told last."""

    def __call__(self, time: float | None = None, **values: Any) -> "Finding":
        return Finding(self, time, values)


@dataclass(frozen=True)
class Finding:
    kind: FindingKind
    time: float | None = None
    values: Mapping[str, Any] = field(default_factory=dict)

    @property
    def as_a_warning(self) -> str:
        words = str(self)
        return words[0].lower() + words[1:-1]

    def __str__(self) -> str:
        """Return the sentence. A value may be another finding, which then gives a clause."""
        return self.kind.template.format_map(self.values)
