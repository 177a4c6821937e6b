"""The source uses paho-mqtt and aiomqtt by their public names, so that any 2.x release serves."""

import ast
from pathlib import Path

import aiomqtt
import paho.mqtt
import pytest
from support import ROOT

LIBRARIES = ("aiomqtt", "paho")


def names(node):
    """The names that one node of a syntax tree defines, imports or uses."""
    match node:
        case ast.Attribute(attr=name) | ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return [name]
        case ast.AsyncFunctionDef(name=name) | ast.Name(id=name):
            return [name]
        case ast.alias(name=name) | ast.ImportFrom(module=str(name)):
            return name.split(".")
    return []


PRIVATE = {
    name
    for library in (aiomqtt, paho.mqtt)
    for path in Path(library.__file__).parent.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_bytes()))
    for name in names(node)
    if name.startswith("_") and not name.endswith("_")
}


def private_uses(source):
    """The libraries' private names in `source`, but for those that are plainly its own."""
    nodes = list(ast.walk(ast.parse(source)))
    imported = {
        alias.asname or alias.name.split(".")[0]
        for node in nodes
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
        if (getattr(node, "module", None) or alias.name).startswith(LIBRARIES)
    }
    found = []
    for node in nodes:
        match node:
            case ast.Attribute(value=ast.Name(id="self" | "cls")):
                pass
            case ast.Attribute():
                found += names(node)
            case ast.Import() | ast.ImportFrom(level=0):
                found += [name for part in ast.walk(node) for name in names(part)]
            case ast.Call(func=ast.Name(id="getattr" | "setattr" | "hasattr")):
                found += [getattr(node.args[1], "value", "")]
            case ast.ClassDef() if imported & {ast.unparse(b).split(".")[0] for b in node.bases}:
                found += [name for part in ast.walk(node) for name in names(part)]
    return PRIVATE.intersection(found)


def test_no_source_touches_a_private_name():
    folders = [path for path in ROOT.glob("[a-z]*/") if path.name not in ("tests", "build")]
    sources = [path for folder in folders for path in folder.rglob("*.py")]
    assert ROOT / "transport" / "connection.py" in sources
    assert not {path: used for path in sources if (used := private_uses(path.read_bytes()))}


@pytest.mark.parametrize(
    "source",
    [
        "self.client._sock_recv(1)",
        "getattr(client, '_in_packet')",
        "from paho.mqtt.client import _WebsocketWrapper",
        "import aiomqtt\nclass Ours(aiomqtt.Client):\n def lost(self): return self._disconnected",
        "from paho.mqtt.client import Client\nclass Ours(Client):\n def _handle_publish(self): ...",
    ],
)
def test_each_way_to_a_private_name_is_noticed(source):
    assert private_uses(source)


def test_the_websocket_touches_no_private_name_but_its_own():
    tree = ast.parse((ROOT / "transport" / "websocket.py").read_bytes())
    for node in ast.walk(tree):
        own = isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self"
        if isinstance(node, ast.Attribute | ast.alias | ast.ImportFrom) and not own:
            assert not [n for n in names(node) if n.startswith("_") and not n.endswith("_")]
