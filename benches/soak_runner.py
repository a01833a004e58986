"""Running a command or a request during the soak's faults, and judging whether it was allowed to fail."""

import subprocess
import time
from collections import Counter
from collections.abc import Callable, Collection
from http.client import HTTPException
from pathlib import Path

from soak_faults import DAEMON, Outages
from soak_site import PATIENCE_SECONDS, Failure, SoakSite, await_that


class Refused(Exception):
    """A command or a request has failed in an orderly way, which a fault may excuse."""


class Runner:
    def __init__(self, site: SoakSite, outages: Outages) -> None:
        self.site = site
        self.outages = outages
        self.done: Counter[str] = Counter()
        self.excused: Counter[str] = Counter()

    def meterd(self, *arguments: str | Path, config: Path | None = None) -> str:
        command = [self.site.binary, *arguments, "--config", config or self.site.config]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_SECONDS, check=False)
        check_exit(" ".join(map(str, arguments)), done.returncode, done.stderr + done.stdout[-500:])
        return done.stdout

    def attempt(self, name: str, needs: Collection[str], work: Callable[[], object]) -> bool:
        """Whether it succeeded. It may fail only while something that it `needs` is out."""
        if DAEMON in needs:
            # Otherwise the command would do without the daemon, and keep it from starting.
            self._await_all([DAEMON])
        began = time.monotonic()
        try:
            work()
        except (Refused, OSError, HTTPException) as error:
            if not self.outages.since(began, needs):
                raise Failure(f"{name} has failed with no fault to excuse it: {error}") from error
            self.excused[name] += 1
            return False
        self.done[name] += 1
        return True

    def insist(self, name: str, needs: Collection[str], work: Callable[[], object]) -> None:
        """Repeats it after each fault, as the manual says that a user may."""
        while not self.attempt(name, needs, work):
            self._await_all(needs)

    def _await_all(self, needs: Collection[str]) -> None:
        await_that(f"the end of a fault of {needs}", lambda: not self.outages.since(time.monotonic(), needs))


def check_exit(command: str, code: int, said: str) -> None:
    if code not in (0, 1, 2) or "panicked" in said:
        raise Failure(f"`meterd {command}` has crashed with {code}: {said}")
    if code:
        raise Refused(f"`meterd {command}` exits with {code}: {said}")
