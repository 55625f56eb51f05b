"""The files of a sentence encoder, and what they say of how it is to be run."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

#: A folder, or the name of a repository on the Hugging Face Hub.
Model: TypeAlias = str | os.PathLike[str]

#: The tokens that are read of a text at most, and if the model's files do not say.
_MOST_TOKENS = 512
#: The poolings of sentence-transformers, in the order in which it joins them, by the keys that it wrote before 5.4.
POOLINGS = {
    "pooling_mode_cls_token": "cls",
    "pooling_mode_max_tokens": "max",
    "pooling_mode_mean_tokens": "mean",
    "pooling_mode_mean_sqrt_len_tokens": "mean_sqrt_len_tokens",
    "pooling_mode_weightedmean_tokens": "weightedmean",
    "pooling_mode_lasttoken": "lasttoken",
}
#: The modules that we carry out ourselves. Any other must be part of the ONNX graph.
_OWN_MODULES = ("Transformer", "Pooling", "Normalize")
#: In an ONNX file, the entry that names a tensor's external file: the key, the value's tag, its length, and the value.
_EXTERNAL_FILE = re.compile(rb"\n\x08location\x12([\x01-\x7f])")


def one_line(error: BaseException) -> str:
    return (" ".join(str(error).split()) or type(error).__name__)[:160]


def _is_absent(model: Model, name: str, error: Exception) -> bool:
    """Whether a download failed because the model has no such file, and not for lack of an answer."""
    import huggingface_hub
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    if not isinstance(error, LocalEntryNotFoundError):
        return isinstance(error, EntryNotFoundError)
    # A mirror answers with a plain 404, which the client takes for a failure of the network.
    if getattr(getattr(error.__cause__, "response", None), "status_code", None) == 404:
        return True
    if huggingface_hub.constants.HF_HUB_OFFLINE:  # the user says that the cache holds the whole model
        return True
    # The cache remembers which files the Hub has said are absent. It gives a marker for them, in place of a path.
    cached = huggingface_hub.try_to_load_from_cache(str(model), name)
    return cached is not None and not isinstance(cached, str)


def _fetch(model: Model, name: str) -> Path | None:
    """None if the model is known to have no such file. A download that fails is an error."""
    if os.path.isdir(model):
        return Path(model, name) if Path(model, name).is_file() else None
    import huggingface_hub

    try:
        return Path(huggingface_hub.hf_hub_download(str(model), name))
    except Exception as error:  # the Hub's client raises many kinds
        if _is_absent(model, name, error):
            return None
        raise _cannot_get(model, name, one_line(error)) from None


def _cannot_get(model: Model, name: str, cause: str) -> ValueError:
    return ValueError(
        f"cannot get {name} of the model {str(model)!r} ({cause}); give a folder with tokenizer.json and "
        "model.onnx, or the name of an ONNX export such as Xenova/all-MiniLM-L6-v2, or drop `model` to use TF-IDF. "
        "To use a model that is in the cache with no network, set HF_HUB_OFFLINE=1"
    )


def required_file(model: Model, name: str) -> Path:
    path = _fetch(model, name)
    if path is None:
        raise _cannot_get(model, name, "there is no such file")
    return path


def graph_file(model: Model) -> Path:
    """The ONNX graph, with any files of weights that it names beside it."""
    name = next((name for name in ("onnx/model.onnx", "model.onnx") if _fetch(model, name)), "onnx/model.onnx")
    path = required_file(model, name)
    if not os.path.isdir(model):
        graph = path.read_bytes()
        external = {graph[found.end() : found.end() + found[1][0]] for found in _EXTERNAL_FILE.finditer(graph)}
        for file in sorted(external):
            if re.fullmatch(rb"\w[\w.-]*", file):
                required_file(model, name.removesuffix("model.onnx") + file.decode())
    return path


def _json(model: Model, name: str) -> Any:
    path = _fetch(model, name)
    try:
        return None if path is None else json.loads(path.read_text("utf-8"))
    except ValueError as error:
        raise ValueError(f"{name} of the model {str(model)!r} is damaged ({one_line(error)}); get it again") from None


class EncoderSettings(NamedTuple):
    most_tokens: int
    lower_case: bool
    #: What is put before every text, and whether its tokens count in the pooling.
    prompt: str
    pools_prompt: bool
    poolings: list[str]
    #: Modules such as Dense, which follow the pooling.
    other_modules: list[str]
    #: The leading dimensions that are kept; None for all.
    dimensions: int | None

    @classmethod
    def of(cls, model: Model) -> EncoderSettings:
        modules = _json(model, "modules.json") or []
        folders = {module["type"].rpartition(".")[2]: module["path"] for module in modules}
        pooling = _json(model, f"{folders.get('Pooling', '1_Pooling')}/config.json") or {}
        transformer = _json(model, "sentence_bert_config.json") or {}
        whole = _json(model, "config_sentence_transformers.json") or {}
        length = transformer.get("max_seq_length") or (_json(model, "tokenizer_config.json") or {}).get(
            "model_max_length"
        )

        poolings = pooling.get("pooling_mode") or [name for key, name in POOLINGS.items() if pooling.get(key)] or "mean"
        return cls(
            most_tokens=int(min(length or _MOST_TOKENS, _MOST_TOKENS)),
            lower_case=bool(transformer.get("do_lower_case")),
            prompt=(whole.get("prompts") or {}).get(whole.get("default_prompt_name")) or "",
            pools_prompt=pooling.get("include_prompt", True),
            poolings=[poolings] if isinstance(poolings, str) else list(poolings),
            other_modules=[kind for kind in folders if kind not in _OWN_MODULES],
            dimensions=whole.get("truncate_dim"),
        )
