"""The configuration file, and the map and tables that it names."""

from streamscan.config.loading import load_config
from streamscan.config.model import Config
from streamscan.config.site import Site, open_site

__all__ = ["Config", "Site", "load_config", "open_site"]
