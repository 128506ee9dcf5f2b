"""The site registry."""

import tomllib
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from models.errors import InputError
from models.messages.sites import DEFAULT_ZONE, FeederSettings, SiteSettings


@dataclass(frozen=True)
class Registry:
    sites: dict[str, SiteSettings] = field(default_factory=dict)
    feeders: dict[str, FeederSettings] = field(default_factory=dict)
    defaults: SiteSettings = field(default_factory=lambda: SiteSettings("default"))
    site_zones: dict[str, str] = field(default_factory=dict)
    default_zone: str | None = None

    def settings_for(self, site: str) -> SiteSettings:
        return self.sites.get(site) or msgspec.structs.replace(self.defaults, site=site)


def read_registry(path: Path | str, zone: str | None = None) -> Registry:
    try:
        document = tomllib.loads(Path(path).read_text("utf-8-sig"))
        defaults = {"zone": zone or DEFAULT_ZONE, **document.get("defaults", {})}
        return Registry(
            {
                site: msgspec.convert({**defaults, **keys, "site": site}, SiteSettings)
                for site, keys in document.get("sites", {}).items()
            },
            {
                name: msgspec.convert({**keys, "feeder": name}, FeederSettings)
                for name, keys in document.get("feeders", {}).items()
            },
            msgspec.convert({**defaults, "site": "default"}, SiteSettings),
        )
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {error}") from None
