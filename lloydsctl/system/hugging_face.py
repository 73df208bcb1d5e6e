"""Fetching a model's file from Hugging Face. The caller makes sure that `huggingface_hub` is installed."""

import logging
from collections.abc import Sequence
from http import HTTPStatus
from pathlib import Path

from lloydsctl.errors import InputError, LloydsError

log = logging.getLogger(__name__)


def hub_file(model: str, names: Sequence[str], cure: str) -> Path | None:
    """The first of these files that the model has, or None. `cure` ends the message of a failure.

    A copy on disk is used without asking the hub, so that nobody waits when offline, and an update on
    the hub changes no result.
    """
    from huggingface_hub import hf_hub_download, try_to_load_from_cache
    from huggingface_hub.utils import EntryNotFoundError, LocalEntryNotFoundError, RepositoryNotFoundError

    try:
        copies = [try_to_load_from_cache(model, name) for name in names]
        if on_disk := [copy for copy in copies if isinstance(copy, str)]:
            return Path(on_disk[0])
        # Anything but None records that the hub has no such file.
        for name in (name for name, copy in zip(names, copies, strict=True) if copy is None):
            log.info("Asking Hugging Face for %s of %s", name, model)
            try:
                return Path(hf_hub_download(model, name))
            except EntryNotFoundError as error:
                # The library calls it no connection when a mirror answers with a plain 404.
                status = getattr(getattr(error.__cause__, "response", None), "status_code", None)
                if isinstance(error, LocalEntryNotFoundError) and status != HTTPStatus.NOT_FOUND:
                    raise
    except RepositoryNotFoundError as error:
        raise InputError(
            f"{model} is neither a file nor a folder here, nor a Hugging Face model "
            f"that is open to you. {cure}"
        ) from error
    except Exception as error:  # the hub's releases use different HTTP libraries, each with its own errors
        raise LloydsError(f"cannot download {model} from Hugging Face ({error}).\n{cure}") from error
    return None
