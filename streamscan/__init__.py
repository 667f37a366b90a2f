"""Real-time outbreak detection with space-time scan statistics.

What `__all__` lists is the public Python API. Everything else may change between releases.
"""

from typing import TYPE_CHECKING, Any

from streamscan.base.errors import InputError

if TYPE_CHECKING:
    from streamscan.api import Cluster, Results, replay_table, scan_counts, scan_table

__all__ = ["Cluster", "InputError", "Results", "__version__", "replay_table", "scan_counts", "scan_table"]
__version__: str


def __getattr__(name: str) -> Any:
    """The API loads numba, so it is imported when first used."""
    if name == "__version__":
        from importlib.metadata import version

        return version("streamscan")
    if name not in __all__:
        raise AttributeError(f"module 'streamscan' has no attribute {name!r}")
    from streamscan import api

    return getattr(api, name)
