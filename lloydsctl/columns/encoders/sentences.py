"""Text as the vectors of a sentence model."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lloydsctl.columns.content import Content
from lloydsctl.columns.decision import Role
from lloydsctl.columns.encoders.base import RowsToFit
from lloydsctl.columns.encoders.sentence_model import embed, load_model
from lloydsctl.columns.encoders.words import TextEncoder, fitted_documents
from lloydsctl.columns.values import Values
from lloydsctl.errors import InputError
from lloydsctl.features import Kind
from lloydsctl.formats.cells import shown


@dataclass(frozen=True, eq=False)
class EmbeddingEncoder(TextEncoder):
    """A text gives a vector of length 1, or zeros if it is empty."""

    role, kind, content = Role.EMBEDDING, Kind.VECTOR, Content.TEXT

    model: str = ""  # a name on Hugging Face, or a folder
    fingerprint: str | None = None  # of the model's files and settings; older encoders have none

    @classmethod
    def fit(cls, examples: RowsToFit, column: int) -> tuple[int, dict[str, Any]]:
        model = load_model(lasting_name(str(examples.selection.options.encoder)))
        if model.pooling_is_guess:
            examples.selection.cells.note("the sentence model names no pooling, so its tokens are averaged")
        _, strips = fitted_documents(examples.values.texts[column], examples.selection.gaps)
        return model.width, {"model": model.name, "fingerprint": model.fingerprint, "strips": strips}

    def encode(self, values: Values, source: int, gaps: Collection[str]) -> np.ndarray:
        model = load_model(self.model, legacy=self.fingerprint is None)
        if model.width != self.width or self.fingerprint not in (None, model.fingerprint):
            raise InputError(
                f"{shown(self.model, 200)} is not the sentence model that column {shown(self.name)} was "
                "fitted with: its files or settings differ. Give that model as the encoder, or fit again."
            )
        texts = values.texts[source]
        return embed(model, self.documents(texts, gaps)).astype(np.float64)[texts.codes]


def lasting_name(model: str) -> str:
    """The name by which a saved encoder finds this model again, from any working directory."""
    return str(Path(model).absolute()) if Path(model).is_dir() else model
