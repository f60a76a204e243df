"""Optional dependencies, imported when first needed."""

import importlib
from types import ModuleType

from decrement.support.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the extra '{extra}'. "
            f'In a checkout of decrement, run: pip install ".[{extra}]"'
        ) from error
