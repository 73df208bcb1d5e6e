"""The files that one command writes about a clustering. They are checked first, and arrive together."""

import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lloydsctl.clustering.clustered import ClusteredTable
from lloydsctl.clustering.output import check_output, clustered_rows, write_profile, write_rows
from lloydsctl.errors import InputError, LloydsError
from lloydsctl.formats.options import ReadOptions
from lloydsctl.results.recipe_file import write_model
from lloydsctl.system.files import check_file_writable, written_together
from lloydsctl.system.machine import all_cores

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OutputFiles:
    out: Path | None = None
    save: Path | None = None
    report: Path | None = None
    profile: Path | None = None
    details: bool = False
    bom: bool = False
    prints_rows: bool = False  # to standard output, if there is no `out`
    says_clusters: bool = False  # in a line each

    def check(self, wording: ReadOptions, data: object = None, inputs: Mapping[Path, str] = {}) -> None:
        """Refuse a bad path before any work is spent.

        `inputs` says what each file that must survive is. Only `out` may replace the data, since it
        holds all of them.
        """
        check_output(self.out)
        check_output(self.profile)
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"the report {self.report} is a web page. End its name in .html.")
        taken = {os.path.realpath(path): what for path, what in inputs.items()}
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

    def write(self, found: ClusteredTable, jobs: int | None = None) -> None:
        """If a file cannot be written, all stay as they were. A fault in the report loses nothing else."""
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
        for path in self.save if found.saved.holds_rows else None, self.report:
            if path:
                log.info("Wrote %s. It holds rows of the data.", path)

    def _describe(self, found: ClusteredTable) -> None:
        if self.profile:
            from lloydsctl.clustering.report.profile_table import profile_table

            write_profile(profile_table(found), self.profile, self.bom)
        if self.says_clusters and log.isEnabledFor(logging.INFO):
            from lloydsctl.clustering.report.profiles import profile_clusters

            heading = "Clusters:" if self.report else "Clusters (--report FILE.html says more):"
            log.info("%s", "\n  ".join([heading, *profile_clusters(found).lines()]))
        if self.report:
            from lloydsctl.clustering.report.page import write_report

            log.info("Testing and mapping the clusters for the report.")
            write_report(self.report, found)
