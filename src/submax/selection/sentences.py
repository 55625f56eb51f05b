"""Texts as the embeddings of an ONNX sentence encoder."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..core.types import Array
from .job import Job, blocks

_MODEL_FILES = ["onnx/model.onnx", "model.onnx"]
#: The tokens that are read of a text, if the model's files do not say; and more characters than so many could have
#: each.
_USUAL_TOKENS, _CHARACTERS_PER_TOKEN = 512, 40
#: The tokens in a batch, and the texts that are tokenized at a time.
_BATCH_TOKENS, _CHUNK = 4096, 4096


def _file(model: Any, names: list[str], needed: bool = True) -> Path | None:
    """The first of these files that the folder, or the repository on the Hugging Face Hub, has."""
    cause = "there is no such file"
    for name in names:
        if os.path.isdir(model):
            if (path := Path(model, name)).is_file():
                return path
            continue
        from huggingface_hub import hf_hub_download

        try:
            return Path(hf_hub_download(str(model), name))
        except Exception as error:
            cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:160]
    if needed:
        raise ValueError(
            f"cannot get {names[0]} of the model {str(model)!r} ({cause}); give a folder with tokenizer.json and "
            "model.onnx, "
            "or the name of an ONNX export such as Xenova/all-MiniLM-L6-v2, or drop the model to use TF-IDF"
        )
    return None


def _settings(model: Any, name: str) -> dict[str, Any]:
    path = _file(model, [name], needed=False)
    return {} if path is None else dict(json.loads(path.read_text("utf-8")))


class SentenceEncoder:
    def __init__(self, model: Any, job: Job) -> None:
        try:
            import onnxruntime
            import tokenizers
        except ImportError:
            raise ImportError(
                "a model needs ONNX Runtime: install submax with its 'text' extra, as in pip install '.[text]'"
            ) from None

        job.begin("getting the model")
        vocabulary, weights = _file(model, ["tokenizer.json"]), _file(model, _MODEL_FILES)
        assert vocabulary is not None
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = job.threads, 4
        try:
            stated = _settings(model, "sentence_bert_config.json").get("max_seq_length")
            stated = stated or _settings(model, "tokenizer_config.json").get("model_max_length")
            self._length = int(min(stated or _USUAL_TOKENS, _USUAL_TOKENS))
            self._by_first = bool(_settings(model, "1_Pooling/config.json").get("pooling_mode_cls_token"))
            # Set in the file's own terms, which all versions of the library share.
            truncation = {"direction": "Right", "max_length": self._length, "strategy": "LongestFirst", "stride": 0}
            described = json.loads(vocabulary.read_text("utf-8")) | {"padding": None, "truncation": truncation}
            tokenizer = tokenizers.Tokenizer.from_str(json.dumps(described))
            self._tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer
            self._session = onnxruntime.InferenceSession(str(weights), options, providers=["CPUExecutionProvider"])
        except Exception as error:
            raise ValueError(
                f"the model {str(model)!r} cannot be loaded ({' '.join(str(error).split())[:160]}); its files may "
                "be damaged"
            ) from None
        self.notes: list[str] = []

    def _embedded(self, batch: list[list[int]]) -> Array:
        mask = np.arange(max(1, *map(len, batch))) < np.array([len(ids) for ids in batch])[:, None]
        ids = np.zeros(mask.shape, np.int64)
        ids[mask] = [token for own in batch for token in own]
        known = {"input_ids": ids, "attention_mask": mask.astype(np.int64), "token_type_ids": 0 * ids}
        outputs = [output.name for output in self._session.get_outputs()]
        try:
            feed = {own.name: known[own.name] for own in self._session.get_inputs()}
            (vectors,) = self._session.run(
                ["sentence_embedding" if "sentence_embedding" in outputs else outputs[0]], feed
            )
        except Exception as error:
            raise ValueError(
                f"the model is no sentence encoder ({' '.join(str(error).split())[:160]}); choose another"
            ) from None
        if vectors.ndim == 3:
            vectors = vectors[:, 0] if self._by_first else np.einsum("ijk,ij->ik", vectors, mask.astype(vectors.dtype))
        return (vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)).astype(np.float32)

    def encode(self, texts: list[str], job: Job) -> Array:
        """Unit vectors. Texts of a similar length share a batch, so that little is padding."""
        job.begin("embedding the texts")
        found: list[Array] = []
        order, cut = np.argsort([-len(text) for text in texts], kind="stable"), 0
        for chunk in blocks(len(texts), _CHUNK):
            shortened = [
                texts[i][: self._length * _CHARACTERS_PER_TOKEN].encode(errors="replace").decode() for i in order[chunk]
            ]
            tokens, first = [list(encoding.ids) for encoding in self._tokenizer.encode_batch(shortened)], 0
            cut += sum(len(ids) >= self._length for ids in tokens)
            while first < len(tokens):
                count = max(1, _BATCH_TOKENS // max(1, *map(len, tokens[first : first + 32])))
                found.append(self._embedded(tokens[first : first + count]))
                first += count
                job.run.fraction = min(1.0, (chunk.start + first) / len(texts))
        self.notes += [f"the model read only the first {self._length} tokens of {cut:,} long texts"] * bool(cut)
        return np.concatenate(found)[np.argsort(order)]
