"""How a run reports on itself."""

import logging


class Watcher:
    """Logs warnings and ignores progress. Subclass it to show either."""

    def stage(self, name: str) -> None:
        """A stage begins: read, plan, fly, audit or write."""

    def progress(self, share: float) -> None:
        """How much of the stage is done, where that is known."""

    def warn(self, message: str) -> None:
        logging.getLogger("utm").warning(message)
