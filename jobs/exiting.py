"""How the command and the worker end, once their outputs are closed."""

from __future__ import annotations

import os
import sys
from typing import NoReturn


def exit_at_once(code: int) -> NoReturn:
    """The libraries would take a second to unload."""
    sys.stderr.flush()
    os._exit(code)
