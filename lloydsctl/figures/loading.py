"""Finding the result files behind each figure, and announcing those that do not belong together."""

import logging
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lloydsctl.config.constants import SWEEP
from lloydsctl.errors import InputError
from lloydsctl.figures.registry import FIGURES, SOURCES
from lloydsctl.pipeline.recipe import AXES
from lloydsctl.results.folder import inner_folders, sweep_points
from lloydsctl.results.format import COLUMNS, FILES, ResultFile, exact_axis, open_result
from lloydsctl.results.summaries import differing, reported_best

log = logging.getLogger(__name__)

COMMANDS = {kind: command for command, kinds in FILES.items() for kind in kinds}
_DRAWN_KINDS = list(dict.fromkeys(SOURCES.values()))


@dataclass(frozen=True)
class PlotSource:
    """One folder's share of a figure. `differences` are the settings that set it apart from the others."""

    file: ResultFile
    title: str
    differences: tuple[str, ...] = ()

    @property
    def config(self) -> dict[str, Any]:
        """The resolved config of the run."""
        return self.file.provenance.config

    @property
    def summary(self) -> dict[str, Any]:
        """The run's summary, as `--json` prints it."""
        return self.file.provenance.summary

    @property
    def best(self) -> dict[str, Any]:
        """The parameters chosen on train. JSON's "inf" is a number again, and a null is the default."""
        best = {
            name: AXES[name].default if value is None else value
            for name, value in self.summary["best"].items()
        }
        return {**best, "alpha": float(best["alpha"]), "beta": float(best["beta"])}

    @property
    def reported(self) -> dict[str, Any]:
        """`best`, with no more digits than the ranges support."""
        return reported_best({**self.summary, "best": self.best})


def common_parent(folders: Sequence[Path]) -> Path:
    """The deepest folder that holds all of these, relative where they are."""
    parent = Path(os.path.commonpath([os.path.abspath(folder) for folder in folders]))
    return parent if any(folder.is_absolute() for folder in folders) else Path(os.path.relpath(parent))


def plan_figures(
    sources: Sequence[Path | Mapping[str, ResultFile]], out: Path, only: Sequence[str], overlay: bool = False
) -> dict[str, list[PlotSource]]:
    """The results that each figure will show. Bad input is refused here, before anything is written.

    A source is a folder, or a run's files by their kind.
    """
    folders = _without_repeats([source for source in sources if isinstance(source, Path)], out)
    needed, contents = {FIGURES[name].source for name in only}, dict[Path, Mapping[str, ResultFile]]()
    for source in sources:
        if not isinstance(source, Path):
            contents[next(iter(source.values())).path.parent] = source
        elif source in folders:
            contents |= {folder: _open_folder(folder) for folder in _runs_in(source, needed, overlay)}
    for folder, files in contents.items():
        _warn_if_mixed(folder, files)
    plan = {}
    for name in dict.fromkeys(only or SOURCES):
        if overlay and not FIGURES[name].overlaid:
            if only:
                raise InputError(f"{name} has no curves to overlay. Leave out --overlay.")
            continue
        found = _files_for(name, contents, is_asked_for=bool(only))
        # With one key, sweep-cost has the baselines already.
        keys = [
            len({*each.provenance.summary["keys"]} - {"seed"}) for each in found if name == "sweep-baselines"
        ]
        if keys and max(keys) <= 1 and not only:
            continue
        if found:
            if overlay:
                _check_same_axes(found)
            plan[name] = _with_differences(name, _titled(found), warn=not overlay)
    if not plan:
        raise _nothing_to_plot(next(iter(contents)))
    return plan


def _runs_in(folder: Path, needed: set[str], overlay: bool) -> list[Path]:
    """A folder of runs stands for them all. So does a sweep, unless the figures are its own."""
    has = {path.stem for path in _parquet_files(folder)}
    if not has:
        return inner_folders(folder) or [folder]
    return (list(sweep_points(folder)) if overlay or (needed and not needed & has) else []) or [folder]


def _files_for(
    name: str, contents: Mapping[Path, Mapping[str, ResultFile]], is_asked_for: bool
) -> list[ResultFile]:
    kind, needs = FIGURES[name].source, FIGURES[name].needs
    either = {
        folder: files.get(kind) or files.get(FIGURES[name].fallback) for folder, files in contents.items()
    }
    found = {folder: file for folder, file in either.items() if file}
    if needs:
        found = {folder: file for folder, file in found.items() if len(file.table()[needs].drop_null())}
    for folder in (folder for folder in contents if folder not in found):
        lack = f"{folder} has no {kind}.parquet" + (f" with a {needs}" if needs else "")
        command = "tune CONFIG --sweep KEY=V1,V2" if kind == SWEEP else f"{COMMANDS[kind]} CONFIG"
        cure = f"Run `lloydsctl {command} --out {shlex.quote(str(folder))}`"
        if is_asked_for:
            raise InputError(f"cannot draw {name}: {lack}. {cure} first.")
        if found:
            log.warning("%s: %s and is left out. %s to add it.", name, lack, cure)
    return list(found.values())


def _check_same_axes(files: Sequence[ResultFile]) -> None:
    def axes(file: ResultFile) -> str:
        config = file.provenance.config
        if file.kind == "intervals":
            return ""
        return config["algorithm"]["cost"] + f" against {exact_axis(config)}" * (file.kind != "grid")

    for file in files:
        if axes(file) != axes(files[0]):
            raise InputError(
                f"{files[0].path.parent} has {axes(files[0])}, and {file.path.parent} has {axes(file)}, "
                "so they cannot share a pair of axes. Leave out --overlay."
            )


def _without_repeats(folders: Sequence[Path], out: Path) -> list[Path]:
    distinct = {os.path.realpath(folder): folder for folder in folders}
    # The second time round, `plot results/*/` also names the figures that it wrote the first time.
    if len(distinct) > 1 and os.path.isdir(out) and not any(out.glob("*.parquet")):
        distinct.pop(os.path.realpath(out), None)
    return list(distinct.values())


def _open_folder(folder: Path) -> dict[str, ResultFile]:
    files: dict[str, ResultFile] = {}
    unreadable = []
    for path in _parquet_files(folder):
        try:
            file = open_result(path)
        except InputError as error:
            if path.stem in COLUMNS:
                raise
            unreadable.append(error)
            continue
        if files.setdefault(file.kind, file) is not file:
            log.warning("%s is left out in favour of %s.", path, files[file.kind].path.name)
    if not files:
        raise unreadable[0] if unreadable else _nothing_to_plot(folder)
    for failure in unreadable:
        log.warning("left out %s", failure)
    return files


def _parquet_files(folder: Path) -> list[Path]:
    """Files under their usual names come first, so that they win over renamed copies."""
    try:
        paths = [path for path in folder.iterdir() if path.suffix == ".parquet" and path.is_file()]
    except FileNotFoundError:
        raise InputError(
            f"{folder}: no such folder. Give one that grid, tune, learn, intervals or sample wrote."
        ) from None
    except NotADirectoryError:
        raise InputError(
            f"{folder}: a file, not a folder. Give a folder of results, such as the one it is in."
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from error
    visible = [path for path in paths if not path.name.startswith(".")]
    return sorted(visible, key=lambda path: (path.stem not in COLUMNS, path.name))


def _nothing_to_plot(folder: Path) -> InputError:
    cure = f"Run grid, tune, learn, intervals or sample with `--out {shlex.quote(str(folder))}` first."
    return InputError(f"{folder}: no results to plot. {cure}")


def _of_the_algorithm(config: Mapping[str, Any]) -> dict[str, Any]:
    """More baselines do not make it another experiment."""
    return {key: value for key, value in config["algorithm"].items() if key != "baselines"}


def _origin(file: ResultFile) -> dict[str, Any]:
    config = file.provenance.config
    parts = {"dataset": config["dataset"], "algorithm": _of_the_algorithm(config)}
    settings = {f"{part}.{key}": value for part, keys in parts.items() for key, value in keys.items()}
    return {"seed": config["seed"], **settings, "data fingerprint": file.provenance.data_fingerprint}


def _warn_if_mixed(folder: Path, files: Mapping[str, ResultFile]) -> None:
    drawn = [files[kind] for kind in _DRAWN_KINDS if kind in files and kind != SWEEP]
    tuned = [file for file in drawn if COMMANDS[file.kind] == "tune"]
    if len({file.provenance.run for file in tuned}) > 1:
        names = ", ".join(file.path.name for file in tuned)
        log.warning("%s: %s are not all from the same run. Run `lloydsctl tune` again.", folder, names)
    for file in drawn[1:]:
        if keys := differing([_origin(drawn[0]), _origin(file)]):
            message = "%s: %s and %s differ in %s, so their figures show different experiments."
            log.warning(message, folder, drawn[0].path.name, file.path.name, ", ".join(keys))


def _titled(files: Sequence[ResultFile]) -> list[PlotSource]:
    titles = [file.provenance.config.get("title") or file.provenance.config["name"] for file in files]
    folders = [Path(os.path.abspath(file.path.parent)) for file in files]
    results = []
    for file, title, folder in zip(files, titles, folders, strict=True):
        namesakes = [other for other, its_title in zip(folders, titles, strict=True) if its_title == title]
        are_points = all("=" in other.name and other.parent == folder.parent for other in folders)
        if are_points and len(namesakes) == len(files) > 1:
            # The points of one sweep differ in nothing else.
            title = folder.name.replace("dataset.", "").replace(",", ", ")
        elif len(namesakes) > 1:
            is_enough = len({other.name for other in namesakes}) == len(namesakes)
            title += f" ({folder.name if is_enough else folder.relative_to(common_parent(namesakes))})"
        results.append(PlotSource(file, title))
    return results


def _method(file: ResultFile) -> dict[str, Any]:
    """The settings that must agree for two files of one kind to be comparable."""
    config, command = file.provenance.config, COMMANDS[file.kind]
    if command in ("sample", "learn", SWEEP):
        return {}
    family = {"family": config["algorithm"].get("family", AXES["family"].default)}
    if command == "intervals":
        alpha = config["tune"]["alpha"]
        span = f"{alpha['start']:g} to {alpha['stop']:g}"
        own = {name: config["algorithm"].get(name) for name in ("seeding", "linkage", "pruning", "options")}
        return {**family, **own, "alpha": span}
    return {**family, **_of_the_algorithm(config), "centers": config[command]["centers"]}


def _with_differences(name: str, results: Sequence[PlotSource], warn: bool) -> list[PlotSource]:
    methods = [_method(result.file) for result in results]
    keys = differing(methods)
    if "family" in keys:
        # That one family has keys which another lacks says nothing more.
        keys = [
            key
            for key in keys
            if len({repr(each[key]) for each in methods if each.get(key) is not None}) > 1 or key == "pruning"
        ]
    if keys and warn:
        log.warning("%s: the results differ in %s; the figure gives each one's value.", name, ", ".join(keys))
    marked = []
    for result, method in zip(results, methods, strict=True):
        differences = [
            f"{key}: {method[key]}"
            for key in keys
            if method.get(key) is not None and f"{key}=" not in result.title
        ]
        marked.append(replace(result, differences=tuple(differences)))
    return marked
