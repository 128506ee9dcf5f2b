"""Where data came from, so that every error and warning can name the place."""

from dataclasses import dataclass, field

from wattshed.io.options import ReadOptions
from wattshed_common.errors import InputError
from wattshed_common.messages.sites import DEFAULT_ZONE


class UnrecognisedError(InputError):
    """Not data of the kind wanted. Inside an archive or a workbook, such a part is passed over."""


@dataclass(eq=False)
class Origin:
    """A file, a member of an archive or a worksheet."""

    name: str
    #: The file's name without folders or extensions.
    stem: str
    options: ReadOptions
    #: What this source's positions are called.
    position: str = "line"
    _warned: set[str] = field(default_factory=set)

    @property
    def default_site(self) -> str:
        printable = "".join(filter(str.isprintable, self.options.site or self.stem))
        return printable.strip()[:128] or "site"

    def place(self, line: int | None = None) -> str:
        return self.name if line is None else f"{self.name}, {self.position} {line}"

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")

    def unrecognised(self, cause: str) -> UnrecognisedError:
        return UnrecognisedError(f"{self.name}: {cause}")

    def warn(self, message: str, line: int | None = None, kind: str | None = None) -> None:
        """Say it once: of all the warnings of one ``kind``, only the first is shown."""
        if (kind or message) not in self._warned:
            self._warned.add(kind or message)
            self.options.warn(f"{self.place(line)}: {message}")

    def clock(self, site: str = "", of_format: str | None = None) -> str:
        """The zone of times that carry no offset."""
        zone = self.options.clock or of_format or self.options.stated_zone(site)
        if zone is None:
            self.warn(f"its times carry no offset and are taken as {DEFAULT_ZONE}; --tz states their zone")
        return zone or DEFAULT_ZONE


def quoted(text: str) -> str:
    """A user's text, short enough for a message and with no control characters."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
