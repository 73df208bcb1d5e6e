"""Which modules count as libraries in the digest of a user's function, and how their versions are found."""

import importlib
import sys

import pytest

from lloydsctl.system import code_digest

INSTALLED = {"plain-1.dist-info/RECORD": "plain/__init__.py,,\nplain/inner.py,,\n"}


@pytest.fixture
def digest_with(tmp_path_factory, monkeypatch):
    """The digest of a function that calls the package `plain`, which lies on the path as it is described."""

    def digest(files, version=1, source="", in_site_packages=False):
        folder = tmp_path_factory.mktemp("path")
        about = next(iter(files)).partition("/")[0]
        files = {
            "plain/__init__.py": source,
            "plain/inner.py": f"import os\nSTATE = {folder.name!r}\ndef work(): return STATE",
            f"{about}/METADATA": f"Name: plain\nVersion: {version}\n",
            **files,
        }
        for name, text in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)
        with monkeypatch.context() as patch:
            patch.syspath_prepend(folder)
            if in_site_packages:
                folders = [*code_digest._library_folders(), folder.resolve()]
                patch.setattr(code_digest, "_library_folders", lambda: folders)
            work = importlib.import_module("plain.inner").work
            try:
                return code_digest.digest_of(work)
            finally:
                del sys.modules["plain"], sys.modules["plain.inner"]

    return digest


@pytest.mark.parametrize(
    ("files", "in_site_packages"),
    [(INSTALLED, True), (INSTALLED, False), ({"plain-1.egg-info/top_level.txt": "plain\n"}, True)],
    ids=["site-packages", "PYTHONPATH", "no list of files"],
)
def test_a_library_counts_by_its_installed_version_alone(digest_with, files, in_site_packages):
    first, again, upgraded = (digest_with(files, version, "", in_site_packages) for version in (1, 1, 2))
    assert first.text == again.text != upgraded.text
    assert not first.modules


@pytest.mark.parametrize(
    "files",
    [{"plain.egg-info/top_level.txt": "plain\n"}, {"other-1.dist-info/RECORD": "other/plain/inner.py,,\n"}],
    ids=["a source tree", "beside a library"],
)
def test_a_package_that_is_not_installed_is_the_users_own(digest_with, files):
    first, edited = digest_with(files), digest_with(files)
    assert first.text != edited.text
    assert [module.__name__ for module in first.modules] == ["plain.inner"]


def test_digests_that_were_right_are_those_of_earlier_releases(digest_with):
    """Their checkpoints are found by these."""
    assert digest_with(INSTALLED, 2, "__version__ = '1.0'", True).text == "f0727430bfbf5287a4193fbd"
    assert code_digest.digest_of(importlib.import_module).text == "66e918cf093c2c1a91749da9"
