"""Where the folders lie that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[2]
# Inside the package once installed, and beside it in a checkout.
_HOME = _PACKAGE if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent
SCENARIOS = _HOME / "scenarios"
DATA = _HOME / "data"
