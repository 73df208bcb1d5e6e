"""Everything that is wrong with a table, refused at once, with the settings that get past it."""

from dataclasses import dataclass, field

from lloydsctl.errors import InputError
from lloydsctl.formats.options import Key, ReadOptions

MOST_LISTED = 12


@dataclass
class Problems:
    file: str
    options: ReadOptions
    messages: list[str] = field(default_factory=list)
    cures: dict[str, list[Key]] = field(default_factory=dict)
    curable: bool = True  # by settings alone

    def add(self, message: str, key: str | None = None, *values: Key) -> None:
        """Add a problem. If giving the option `key` these `values` gets past it, that is offered."""
        self.messages.append(message)
        if key is None:
            self.curable = False
        else:
            self.cures[key] = list(dict.fromkeys([*self.cures.get(key, []), *values]))

    def refuse(self) -> None:
        """Raise an InputError if there is any problem."""
        if not self.messages:
            return
        lines = self.messages[:MOST_LISTED]
        if len(self.messages) > MOST_LISTED:
            lines.append(f"... and {len(self.messages) - MOST_LISTED:,} more.")
        if len(lines) > 1:
            lines = [f"{self.file} has {len(self.messages):,} problems:", *(f"  {line}" for line in lines)]
        if self.curable and (settings := self.options.settings(self.cures)):
            lines.append(f"To go on with the file as it is, add: {settings}")
        raise InputError("\n".join(lines))
