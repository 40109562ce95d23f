"""symidm: the illness-death model of chronic disease, verified in SymPy and fitted with NumPy.

The names in `__init__.pyi` are the public API. The subpackages are internal, and may change.
"""

from typing import Any

import lazy_loader

# Imported on first use, so that `symidm --help` need not wait for SymPy and pandas.
_public, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("symidm")
    return _public(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
