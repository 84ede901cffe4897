"""The public surface as a flat table of facts. A release saves it, and later code must keep every fact.

python -m tests.surface > tests/samples/surface/NEXT-NUMBER.json
python -m tests.surface torch > tests/samples/surface/torch/NEXT-NUMBER.json
"""

import dataclasses
import inspect
import json
import sys

import click
from click.testing import CliRunner

import accgossip
from accgossip.cli import cli

JSON_COMMANDS = [
    "simulate path:3",
    "inspect path:3 --link-delay 1",
    "compare path:3 --simulate --seeds 1 --method pairwise --method acc2",
]


def _signature(path, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        name = f"{path}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name} position", position
        if parameter.default is not parameter.empty:
            yield f"{name} default", repr(parameter.default)
        elif parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"{name} required", True
        else:
            yield f"{path}({parameter})".partition(":")[0], True


def _python(module):
    for name in module.__all__:
        thing = getattr(module, name)
        yield name, True
        if not inspect.isclass(thing):
            yield from _signature(name, thing)
            continue
        for base in thing.__mro__[1:-1]:
            yield f"{name} is a {base.__name__}", True
        if dataclasses.is_dataclass(thing):
            yield from ((f"{name}.{f.name}", True) for f in dataclasses.fields(thing) if f.name[0] != "_")
        elif name in ("Node", "GossipOptimizer"):
            yield from _signature(name, thing)
        for member in vars(thing):
            if not member.startswith("_") or member in ("__enter__", "__exit__"):
                yield f"{name}.{member}", True
                if member[0] != "_" and inspect.isroutine(getattr(thing, member)):
                    yield from _signature(f"{name}.{member}", getattr(thing, member))


def _attributes(name, thing):
    """What only an instance shows. Methods are listed with its class."""
    names = (each for each in dir(thing) if each[0] != "_" and not inspect.isroutine(getattr(thing, each)))
    return ((f"{name}.{each}", True) for each in names)


def _instances():
    with accgossip.Node("alone", "127.0.0.1:0", {}) as node, node.track(1.0) as tracker:
        node.average(1.0)
        yield from _attributes("Node.last", node.last)
        yield from _attributes("Tracker", tracker)


def _flags():
    context = click.Context(cli)
    for name in cli.list_commands(context):
        command = cli.get_command(context, name)
        if prefix := command.context_settings.get("auto_envvar_prefix"):
            yield f"{name} reads the environment", prefix
        for parameter in command.params:
            about = parameter.to_info_dict()
            for flag in (*parameter.opts, *parameter.secondary_opts):
                path = f"{name} {flag}"
                yield f"{path} form", [about["nargs"], about["multiple"], about.get("is_flag", False)]
                yield f"{path} required", about["required"] or None
                if isinstance(about["default"], str | int | float) and about["default"] is not False:
                    yield f"{path} default", about["default"]
                yield f"{path} variable", about["envvar"]
                yield from ((f"{path} {choice}", True) for choice in about["type"].get("choices", ()))


def _fields(path, value):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _fields(f"{path}.{key}", inner)
    elif isinstance(value, list):
        yield path, "list"
        for inner in value[:1]:
            yield from _fields(f"{path}[]", inner)
    elif value is not None:
        yield path, "number" if type(value) in (int, float) else type(value).__name__


def _outputs():
    for line in JSON_COMMANDS:
        printed = CliRunner().invoke(cli, [*line.split(), "--json"], catch_exceptions=False).stdout
        yield from _fields(f"{line.split()[0]} --json ", json.loads(printed))


def surface():
    facts = (*_python(accgossip), *_instances(), *_flags(), *_outputs())
    return {fact: value for fact, value in facts if value is not None}


def torch_surface():
    import torch

    model = torch.nn.Linear(1, 1)
    with accgossip.Node("alone", "127.0.0.1:0", {}) as node:
        optimizer = accgossip.torch.GossipOptimizer(torch.optim.SGD(model.parameters(), lr=0.1), node, model)
        # What it has from torch's own Optimizer is for torch to keep.
        own = {f"GossipOptimizer.{name}": True for name in vars(optimizer) if name[0] != "_"}
    return dict(_python(accgossip.torch)) | own


if __name__ == "__main__":
    text = json.dumps(
        torch_surface() if sys.argv[1:] == ["torch"] else surface(),
        indent=0,
        ensure_ascii=False,
        sort_keys=True,
    )
    print(text.replace("\n", " ").replace(', "', ',\n"'))
