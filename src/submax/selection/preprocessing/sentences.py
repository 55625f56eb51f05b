"""Texts as the embeddings of an ONNX sentence encoder."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...core.types import Array, Unchecked
from ..arrays import blocks
from ..job import Job

if TYPE_CHECKING:
    import tokenizers

#: A folder, or the name of a repository on the Hugging Face Hub.
_Model: TypeAlias = str | os.PathLike[str]

_MODEL_FILES = ["onnx/model.onnx", "model.onnx"]
#: The tokens that are read of a text at most, and if the model's files do not say.
_MOST_TOKENS = 512
#: More characters than a token could have. A text is cut by this before it is tokenized, which saves time.
_CHARACTERS_PER_TOKEN = 40
#: The texts that are tokenized at a time.
_CHUNK = 4096
#: The tokens in a batch, and the texts from which the length of a batch's texts is judged.
_BATCH_TOKENS = 4096
_LOOKAHEAD = 32


def _one_line(error: Exception) -> str:
    return (" ".join(str(error).split()) or type(error).__name__)[:160]


def _fetch(model: _Model, name: str) -> Path:
    if os.path.isdir(model):
        if not Path(model, name).is_file():
            raise FileNotFoundError("there is no such file")
        return Path(model, name)
    from huggingface_hub import hf_hub_download

    return Path(hf_hub_download(str(model), name))


def _required_file(model: _Model, names: list[str]) -> Path:
    """The first of these files that the model has."""
    for name in names:
        try:
            return _fetch(model, name)
        except Exception as error:  # the Hub's client raises many kinds
            cause = _one_line(error)
    raise ValueError(
        f"cannot get {names[0]} of the model {str(model)!r} ({cause}); give a folder with tokenizer.json and "
        "model.onnx, or the name of an ONNX export such as Xenova/all-MiniLM-L6-v2, or drop `model` to use TF-IDF"
    )


def _setting(model: _Model, file: str, key: str) -> Unchecked:
    """None if the model has no such file, or the file no such key."""
    try:
        path = _fetch(model, file)
    except Exception:
        return None
    return json.loads(path.read_text("utf-8")).get(key)


def _load_tokenizer(path: Path, length: int) -> tokenizers.Tokenizer:
    import tokenizers

    # Set in the file's own terms, which all versions of the library share.
    described = json.loads(path.read_text("utf-8"))
    described["padding"] = None
    described["truncation"] = {"direction": "Right", "max_length": length, "strategy": "LongestFirst", "stride": 0}
    tokenizer = tokenizers.Tokenizer.from_str(json.dumps(described))
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer


class SentenceEncoder:
    def __init__(self, model: _Model, job: Job) -> None:
        try:
            import onnxruntime
            import tokenizers  # noqa: F401
        except ImportError:
            raise ImportError(
                "a model needs ONNX Runtime: install submax with its 'text' extra, as in pip install '.[text]'"
            ) from None

        job.begin("getting the model")
        vocabulary = _required_file(model, ["tokenizer.json"])
        weights = _required_file(model, _MODEL_FILES)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = job.threads
        options.log_severity_level = 4  # fatal errors only
        try:
            length = _setting(model, "sentence_bert_config.json", "max_seq_length")
            length = length or _setting(model, "tokenizer_config.json", "model_max_length")
            self._length = int(min(length or _MOST_TOKENS, _MOST_TOKENS))
            self._pools_by_first_token = bool(_setting(model, "1_Pooling/config.json", "pooling_mode_cls_token"))
            self._tokenizer = _load_tokenizer(vocabulary, self._length)
            self._session = onnxruntime.InferenceSession(str(weights), options, providers=["CPUExecutionProvider"])
        except Exception as error:
            raise ValueError(
                f"the model {str(model)!r} cannot be loaded ({_one_line(error)}); its files may be damaged"
            ) from None
        self.notes: list[str] = []

    def _run(self, ids: Array, mask: Array) -> Array:
        inputs = {"input_ids": ids, "attention_mask": mask.astype(np.int64), "token_type_ids": np.zeros_like(ids)}
        outputs = [output.name for output in self._session.get_outputs()]
        wanted = "sentence_embedding" if "sentence_embedding" in outputs else outputs[0]
        try:
            feed = {own.name: inputs[own.name] for own in self._session.get_inputs()}
            (vectors,) = self._session.run([wanted], feed)
        except Exception as error:
            raise ValueError(f"the model is no sentence encoder ({_one_line(error)}); choose another") from None
        return vectors

    def _embed(self, batch: list[list[int]]) -> Array:
        lengths = np.array([len(tokens) for tokens in batch])
        mask = np.arange(max(1, lengths.max())) < lengths[:, None]
        ids = np.zeros(mask.shape, np.int64)
        ids[mask] = [token for tokens in batch for token in tokens]
        vectors = self._run(ids, mask)
        if vectors.ndim == 3:  # one vector for each token
            if self._pools_by_first_token:
                vectors = vectors[:, 0]
            else:
                vectors = np.einsum("ijk,ij->ik", vectors, mask.astype(vectors.dtype))
        return (vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)).astype(np.float32)

    def _tokenize(self, texts: Iterable[str]) -> list[list[int]]:
        # The round trip through UTF-8 replaces lone surrogates, which the tokenizer refuses.
        shortened = [text[: self._length * _CHARACTERS_PER_TOKEN].encode(errors="replace").decode() for text in texts]
        return [list(encoding.ids) for encoding in self._tokenizer.encode_batch(shortened)]

    def encode(self, texts: list[str], job: Job) -> Array:
        """Unit vectors. Texts of a similar length share a batch, so that little is padding."""
        job.begin("embedding the texts")
        longest_first = np.argsort([-len(text) for text in texts], kind="stable")
        vectors = []
        truncated = 0
        for chunk in blocks(len(texts), _CHUNK):
            tokenized = self._tokenize(texts[i] for i in longest_first[chunk])
            truncated += sum(len(tokens) >= self._length for tokens in tokenized)
            done = 0
            while done < len(tokenized):
                longest = max(1, *map(len, tokenized[done : done + _LOOKAHEAD]))
                count = max(1, _BATCH_TOKENS // longest)
                vectors.append(self._embed(tokenized[done : done + count]))
                done += count
                job.run.fraction = min(1.0, (chunk.start + done) / len(texts))
        if truncated:
            self.notes.append(f"the model read only the first {self._length} tokens of {truncated:,} long texts")
        return np.concatenate(vectors)[np.argsort(longest_first)]
