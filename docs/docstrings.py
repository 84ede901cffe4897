"""Have the Python reference show a default as its value, and a doctest as code."""

import pkgutil
import re

import griffe


class Readable(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value)

    def on_function_instance(self, *, func: griffe.Function, **_) -> None:
        for parameter in func.parameters:
            default = parameter.default
            if isinstance(default, griffe.ExprName) and default.name.startswith("DEFAULT_"):
                parameter.default = repr(pkgutil.resolve_name(default.canonical_path))
