import ast
from collections import Counter
from importlib.resources import files


def test_no_two_parts_of_the_runtime_share_a_name():
    """A module carries them in one namespace, where the later would silently replace the earlier."""
    sources = [file.read_text("utf-8") for file in files("codegen.runtime").iterdir() if file.name.endswith(".py")]
    nodes = [node for source in sources for node in ast.parse(source).body]
    names = [node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    names += [ast.unparse(node.targets[0]) for node in nodes if isinstance(node, ast.Assign)]
    assert len(names) > 100
    assert [name for name, count in Counter(names).items() if count > 1] == []
