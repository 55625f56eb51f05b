"""GraphML and GML. They are parsed here because networkx rejects repeated edges and gives no line numbers."""

from __future__ import annotations

import html
import math
import re
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from ..text.delimited import normalized
from ..text.source import MAX_DEPTH, Source
from .edge_header import WEIGHT_NAMES, Columns
from .listing import Listing


class _Edge(NamedTuple):
    line: int
    tail: str | None
    head: str | None
    directed: bool | None
    attributes: dict[str, str]


def _weight_attribute(source: Source, attributes: list[str], columns: Columns) -> str | None:
    """The attribute that was asked for, or else the first that is called as weights usually are."""
    if not (columns.weight or columns.weighted):
        return None
    for name in [normalized(columns.weight)] if columns.weight else WEIGHT_NAMES:
        for attribute in attributes:
            if normalized(attribute) == name:
                return attribute
    if columns.weight:
        known = ", ".join(attributes) or "none"
        raise source.error(f"no edge has the attribute {columns.weight!r}; they have: {known}")
    return None


def _listing(
    source: Source,
    nodes: dict[str, str],
    edges: list[_Edge],
    directed: bool,
    defaults: dict[str, str],
    columns: Columns,
) -> Listing:
    """`nodes` maps each id to its label."""
    keys = list(dict.fromkeys([*defaults, *(key for edge in edges for key in edge.attributes)]))
    key = _weight_attribute(source, keys, columns)
    position = {node: i for i, node in enumerate(nodes)}
    ends = []
    weights = []
    for edge in edges:
        for end in (edge.tail, edge.head):
            if end is None or end not in position:
                raise source.error(f"an edge's end {end!r} is not a declared node; add the node", edge.line)
            ends.append(position[end])
        text = "1" if key is None else edge.attributes.get(key, defaults.get(key, "1"))
        try:
            weights.append(float(text))
        except ValueError:
            weights.append(math.nan)
        if not math.isfinite(weights[-1]):
            raise source.error(f"the weight {text[:40]!r} is not a finite number; fix or remove it", edge.line)
    labels = list(nodes.values())
    if len(set(labels)) < len(labels):
        source.notes.append("some nodes share a label, so all are labelled by their ids")
        labels = list(nodes)
    arcs = np.array([directed if edge.directed is None else edge.directed for edge in edges], bool)
    tails, heads = np.array(ends, np.int32).reshape(-1, 2).T
    remarks = [f"weights from the attribute {key!r}"] if key else []
    return Listing(labels, tails, heads, np.array(weights) if key else None, ~arcs, bool(arcs.any()), remarks)


class _GraphML:
    """The handlers of an expat parser, which gather the nodes and edges. `_open` is the stack of open elements."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.parser = expat.ParserCreate("utf-8")
        self.nodes: dict[str, str] = {}
        self.edges: list[_Edge] = []
        self.defaults: dict[str, str] = {}
        self.directed: bool | None = None
        self._names: dict[str, str] = {}
        self._open: list[tuple[str, dict[str, str]]] = []
        self._text: list[str] = []
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text.append
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self._refuse_entity

    def _fail(self, cause: str) -> Exception:
        return self._source.error(cause, self.parser.CurrentLineNumber)

    def _refuse_entity(self, *_: object) -> None:
        raise self._fail("it uses an XML entity, and those are never expanded; write the text out")

    def _default(self) -> bool | None:
        """The direction that the innermost graph which states one gives its edges."""
        stated = [own["edgedefault"] for tag, own in self._open if tag == "graph" and "edgedefault" in own]
        return stated[-1] == "directed" if stated else None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        parent = self._open[-1][0] if self._open else None
        self._open.append((tag, attributes))
        self._text.clear()
        if len(self._open) > MAX_DEPTH:
            raise self._fail(f"it is nested more than the limit of {MAX_DEPTH} deep")
        if parent is None and tag != "graphml":
            raise self._fail(f"it is XML, but <{tag[:40]}> is not GraphML; export it as GraphML")
        if tag == "key":
            self._names[attributes.get("id", "")] = attributes.get("attr.name", attributes.get("id", ""))
        elif tag == "graph" and parent == "graphml":
            if self.directed is not None:
                raise self._fail("it holds a second graph; save each in a file of its own")
            self.directed = attributes.get("edgedefault") == "directed"
        elif parent == "graph" and tag == "node":
            if attributes.get("id", "") in self.nodes or "id" not in attributes:
                raise self._fail("a node's id is missing or repeated; give each its own")
            self.nodes[attributes["id"]] = attributes["id"]
        elif parent == "graph" and tag == "edge":
            own = attributes["directed"] in ("true", "1") if "directed" in attributes else self._default()
            self.edges.append(
                _Edge(self.parser.CurrentLineNumber, attributes.get("source"), attributes.get("target"), own, {})
            )
        elif tag == "hyperedge":
            raise self._fail("GraphML hyperedges are not read; use the hMETIS format")

    def _end(self, _: str) -> None:
        tag, attributes = self._open.pop()
        parent, outer = self._open[-1] if self._open else ("", {})
        if tag == "data" and parent == "edge" and self.edges:
            key = attributes.get("key", "")
            self.edges[-1].attributes[self._names.get(key, key)] = "".join(self._text)
        elif tag == "default" and parent == "key" and outer.get("for", "all") in ("edge", "all"):
            self.defaults[self._names[outer.get("id", "")]] = "".join(self._text)


def read_graphml(source: Source, columns: Columns) -> Listing:
    reader = _GraphML(source)
    text = source.text
    try:
        reader.parser.Parse(re.sub(rb"^(\s*)<\?xml[^>]*>", rb"\1", text), True)  # the text is decoded already
    except expat.ExpatError as error:
        raise source.error(f"the XML is damaged or truncated ({expat.ErrorString(error.code)})", error.lineno) from None
    if reader.directed is None:
        raise source.error("there is no <graph> in it", 1)
    return _listing(source, reader.nodes, reader.edges, reader.directed, reader.defaults, columns)


class _Block(NamedTuple):
    """An open `name [ ... ]` of GML, with the line where it opens and its values so far."""

    name: str
    line: int
    values: dict[str, str]


#: A string, a comment, a bracket, a line's end, a stray quote, or a word.
_GML_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]\n"]|[^\s\[\]"]+')


def _gml_text(token: str) -> str:
    return re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), token.strip('"'))


def read_gml(source: Source, columns: Columns) -> Listing:
    """GML is a list of keys, each followed by a value or by a list in brackets."""
    nodes: dict[str, str] = {}
    edges: list[_Edge] = []
    stack = [_Block("", 1, {})]
    key = None
    line = 1
    graph = None
    for token in _GML_TOKEN.findall(source.text.decode()):
        line += token.count("\n")
        if token == "\n" or token.startswith("#"):
            continue
        if token == "]" and key is None and len(stack) > 1:
            name, opened, values = stack.pop()
            inside = [block.name for block in stack]
            if inside == ["", "graph"] and name == "node":
                if values.get("id", "") in nodes or "id" not in values:
                    raise source.error("a node's id is missing or repeated; give each its own", opened)
                nodes[values["id"]] = values.get("label", values.get("name", values["id"]))
            elif inside == ["", "graph"] and name == "edge":
                edges.append(_Edge(opened, values.pop("source", None), values.pop("target", None), None, values))
            elif inside == [""] and name == "graph":
                if graph is not None:
                    raise source.error("it holds a second graph; save each in a file of its own", opened)
                graph = values
        elif token in ("]", '"') or (key is None and not re.match(r"[A-Za-z_]", token)):
            raise source.error(f"expected a key and its value, but found {token[:40]!r}; the GML is damaged", line)
        elif key is None:
            key = token.lower()
        else:
            if token != "[":
                stack[-1].values[key] = _gml_text(token)
            elif len(stack) > MAX_DEPTH:
                raise source.error(f"it is nested more than the limit of {MAX_DEPTH} deep", line)
            else:
                stack.append(_Block(key, line, {}))
            key = None
    if len(stack) > 1 or graph is None:
        raise source.error("'graph [ ... ]' is missing or not closed; the file may be truncated", line - 1)
    return _listing(source, nodes, edges, graph.get("directed", "0") != "0", {}, columns)
