"""Texts as the embeddings of an ONNX sentence encoder."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...core.arrays import blocks
from ...core.clock import Clock
from ...core.extras import missing_extra
from ...core.types import Array
from .model_files import POOLINGS, EncoderSettings, Model, graph_file, one_line, required_file

if TYPE_CHECKING:
    import tokenizers

#: The output of a graph that does its own pooling.
_POOLED = "sentence_embedding"
#: More characters than a token could have. A text is cut by this before it is tokenized, which saves time.
_CHARACTERS_PER_TOKEN = 40
#: The texts that are tokenized at a time.
_CHUNK = 4096
#: The tokens in a batch, and the texts from which the length of a batch's texts is judged.
_BATCH_TOKENS = 4096
_LOOKAHEAD = 32


def _pooled(vectors: Array, mask: Array, pooling: str) -> Array:
    """One vector for each text, from those of the tokens in the mask. Texts are padded at their ends."""
    texts = np.arange(len(mask))
    if pooling == "cls":
        return vectors[texts, mask.argmax(axis=1)]
    if pooling == "lasttoken":
        return vectors[texts, mask.shape[1] - 1 - mask[:, ::-1].argmax(axis=1)]
    if pooling == "max":
        return np.where(mask.any(axis=1, keepdims=True), vectors.max(axis=1, where=mask[..., None], initial=-np.inf), 0)
    weights = mask * np.arange(1, mask.shape[1] + 1) if pooling == "weightedmean" else mask
    totals = np.maximum(weights.sum(axis=1, keepdims=True), 1)
    divisors = np.sqrt(totals) if pooling == "mean_sqrt_len_tokens" else totals
    return np.einsum("ijk,ij->ik", vectors, (weights / divisors).astype(vectors.dtype))


def _load_tokenizer(path: Path, length: int) -> tokenizers.Tokenizer:
    import tokenizers

    # Set in the file's own terms, which all versions of the library share.
    described = json.loads(path.read_text("utf-8"))
    described["padding"] = None
    described["truncation"] = {"direction": "Right", "max_length": length, "strategy": "LongestFirst", "stride": 0}
    tokenizer = tokenizers.Tokenizer.from_str(json.dumps(described))
    return tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer


class SentenceEncoder:
    def __init__(self, model: Model, clock: Clock) -> None:
        try:
            import onnxruntime
            import tokenizers  # noqa: F401
        except ImportError:
            raise missing_extra("a model needs ONNX Runtime", "text") from None

        clock.begin("getting the model")
        vocabulary = required_file(model, "tokenizer.json")
        weights = graph_file(model)
        self._settings = EncoderSettings.of(model)
        self._length = self._settings.most_tokens
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = clock.threads
        options.log_severity_level = 4  # fatal errors only
        try:
            self._tokenizer = _load_tokenizer(vocabulary, self._length)
            self._session = onnxruntime.InferenceSession(str(weights), options, providers=["CPUExecutionProvider"])
        except Exception as error:
            raise ValueError(
                f"the model {str(model)!r} cannot be loaded ({one_line(error)}); its files may be damaged"
            ) from None
        outputs = [output.name for output in self._session.get_outputs()]
        self._output = _POOLED if _POOLED in outputs else outputs[0]
        self._refuse_what_we_cannot_run(model)
        self.notes: list[str] = []

    def _refuse_what_we_cannot_run(self, model: Model) -> None:
        settings = self._settings
        unknown = [f"the pooling {name!r}" for name in settings.poolings if name not in POOLINGS.values()]
        lacking = [*unknown, *(f"a {kind} module" for kind in settings.other_modules)]
        if settings.prompt and not settings.pools_prompt:
            lacking.append("a pooling that leaves out its prompt")
        if lacking and self._output != _POOLED:
            raise ValueError(
                f"the model {str(model)!r} has {lacking[0]}, which its ONNX graph lacks; export it with the output "
                f"{_POOLED!r}, or embed the texts yourself and pass the vectors"
            )

    def _run(self, ids: Array, mask: Array) -> Array:
        inputs = {"input_ids": ids, "attention_mask": mask.astype(np.int64), "token_type_ids": np.zeros_like(ids)}
        inputs["position_ids"] = np.tile(np.arange(ids.shape[1], dtype=np.int64), (len(ids), 1))
        try:
            feed = {own.name: inputs[own.name] for own in self._session.get_inputs()}
            (vectors,) = self._session.run([self._output], feed)
        except Exception as error:
            raise ValueError(f"the model is no sentence encoder ({one_line(error)}); choose another") from None
        return vectors

    def _embed(self, batch: list[list[int]]) -> Array:
        lengths = np.array([len(tokens) for tokens in batch])
        mask = np.arange(max(1, lengths.max())) < lengths[:, None]
        ids = np.zeros(mask.shape, np.int64)
        ids[mask] = [token for tokens in batch for token in tokens]
        vectors = self._run(ids, mask)
        if vectors.ndim == 3:  # one vector for each token
            vectors = np.hstack([_pooled(vectors, mask, pooling) for pooling in self._settings.poolings])
        vectors = vectors[:, : self._settings.dimensions]
        return (vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)).astype(np.float32)

    def _tokenize(self, texts: Iterable[str]) -> list[list[int]]:
        texts = (self._settings.prompt + text for text in texts)
        if self._settings.lower_case:
            texts = map(str.lower, texts)
        # The round trip through UTF-8 replaces lone surrogates, which the tokenizer refuses.
        shortened = [text[: self._length * _CHARACTERS_PER_TOKEN].encode(errors="replace").decode() for text in texts]
        return [list(encoding.ids) for encoding in self._tokenizer.encode_batch(shortened)]

    def encode(self, texts: list[str], clock: Clock) -> Array:
        """Unit vectors. Texts of a similar length share a batch, so that little is padding."""
        clock.begin("embedding the texts")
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
                clock.reach(min(1.0, (chunk.start + done) / len(texts)))
        if truncated:
            self.notes.append(f"the model read only the first {self._length} tokens of {truncated:,} long texts")
        return np.concatenate(vectors)[np.argsort(longest_first)]
