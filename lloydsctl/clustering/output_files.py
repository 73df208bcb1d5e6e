"""The files that one command writes about a clustering. They are checked first, and arrive together."""

import logging
import os
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from lloydsctl.clustering.choosing import ClusteredTable
from lloydsctl.clustering.output import check_output, clustered_rows, write_profile, write_rows
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.formats.options import ReadOptions
from lloydsctl.results.recipe_file import write_model
from lloydsctl.system.files import SCRATCH_FILES, check_file_writable, file_lock, written_together
from lloydsctl.system.machine import all_cores

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OutputFiles:
    """The paths that a command writes, and what it prints. A path of None is not written."""

    out: Path | None = None
    save: Path | None = None
    report: Path | None = None
    profile: Path | None = None
    details: bool = False
    bom: bool = False
    prints_rows: bool = False  # to standard output, if there is no `out`
    says_clusters: bool = False  # in a line each
    no_rows: bool = False  # in the report

    def check(
        self, wording: ReadOptions, data: object = None, model: Path | None = None, recipe: Path | None = None
    ) -> None:
        """Refuse a bad path before any work is spent. `data`, `model` and `recipe` are the command's inputs.

        Only `out` may replace the data, since it holds all of them. Only `save` may replace the model, since
        an edit or a refit keeps its numbers and names.
        """
        check_output(self.out)
        check_output(self.profile)
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"the report {self.report} is a web page. End its name in .html.")
        if self.no_rows and not self.report:
            raise InputError(f"only a report can leave the rows out. Add {wording.setting('report')}.")
        taken = {os.path.realpath(recipe): "the recipe that it uses"} if recipe else {}
        if model and not (self.save and os.path.realpath(self.save) == os.path.realpath(model)):
            taken[os.path.realpath(model)] = "the model"
        for name in ("out", "save", "report", "profile"):
            flag = wording.setting(name).strip("`")
            if path := getattr(self, name):
                if what := taken.get(os.path.realpath(path)):
                    raise InputError(f"{flag} {path} would overwrite {what}. Name another file.")
                if name in ("save", "report"):  # `check_output` has tried the other two
                    check_file_writable(path)
                taken[os.path.realpath(path)] = flag
            if isinstance(data, str | os.PathLike):
                taken.setdefault(os.path.realpath(data), "the data")

    def model_lock(self) -> AbstractContextManager[None]:
        """Keeps other commands from replacing the file `save`. Hold it from reading a model to writing it."""
        return _locked(self.save) if self.save and self.save.is_file() else nullcontext()

    def write(self, found: ClusteredTable, jobs: int | None = None) -> None:
        """Write all the files about a clustered table.

        If one cannot be written, all stay as they were. If only the profile or the report fails for another
        reason, the rows and the model are still written.
        """
        failure = None
        with written_together(), all_cores(jobs, shown=False):
            if self.save:
                write_model(self.save, found.saved)
            if self.out or self.prints_rows:
                # A reader that has seen enough, as `head` does, still gets its other files.
                with suppress(BrokenPipeError):
                    write_rows(clustered_rows(found, self.details), self.out, self.bom)
            try:
                self._describe(found)
            except Exception as error:
                if isinstance(error.__cause__, OSError) or not (self.save or self.out or self.prints_rows):
                    raise
                failure = error
        if failure:
            reason = failure if isinstance(failure, LloydsError) else repr(failure)
            raise LloydsError(
                f"the clustered rows were written, but describing them failed: {reason}"
            ) from failure
        for path in self.save if found.saved.holds_rows else None, None if self.no_rows else self.report:
            if path:
                log.info("Wrote %s. It holds rows of the data.", path)

    def _describe(self, found: ClusteredTable) -> None:
        is_said = self.says_clusters and log.isEnabledFor(logging.INFO)
        if not (self.profile or self.report or is_said):
            return
        from lloydsctl.clustering.report.profiles import profile_clusters, profile_table

        if self.profile:
            write_profile(profile_table(found), self.profile, self.bom)
        if self.report or is_said:
            profiles = profile_clusters(found, in_full=bool(self.report))
        if is_said:
            heading = "Clusters:" if self.report else "Clusters (--report FILE.html says more):"
            log.info("%s", "\n  ".join([heading, *profiles.lines()]))
        if self.report:
            from lloydsctl.clustering.report.page import write_report

            log.info("Testing and mapping the clusters for the report.")
            write_report(self.report, found, profiles, with_rows=not self.no_rows)


@contextmanager
def _locked(model: Path) -> Iterator[None]:
    """Hold a lock file beside the model, and remove it before letting go.

    A command that was waiting may then get the lock of a file that is gone. So each keeps the file open
    while it waits, and starts again unless that same file is still in place.
    """
    target = Path(os.path.realpath(model))
    # The model's own name may be too long to extend, and may be typed in another letter case.
    path = target.with_name(f".lloydsctl-{zlib.crc32(os.fsencode(target.name.casefold())):08x}.lock")
    warn = cache(lambda: log.warning("another command is changing %s. Waiting for it.", model))
    while True:
        with path.open("ab") as opened, file_lock(path, warn):
            if _is_still_there(opened.fileno(), path):
                SCRATCH_FILES.add(path)
                try:
                    yield
                finally:
                    SCRATCH_FILES.discard(path)
                    with suppress(OSError):  # Windows removes no file that is open
                        path.unlink()
                return


def _is_still_there(descriptor: int, path: Path) -> bool:
    with suppress(OSError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False
