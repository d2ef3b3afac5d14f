"""What is public, as plain data: callables' parameters, classes' members and commands' flags."""

import inspect
from importlib import import_module

from typer.main import get_command

from shilling_guard.cli.app import app

NAMED_IN_DOCS = {
    "shilling_guard.integrations.cornac": ["to_cornac"],
    "shilling_guard.integrations.implicit": ["to_implicit"],
    "shilling_guard.integrations.lenskit": ["to_lenskit"],
    "shilling_guard.integrations.recbole": ["write_recbole"],
    "shilling_guard.integrations.surprise": ["Guarded", "LowRank"],
    "shilling_guard.report": ["render_report"],
}
EXPORTING = ["shilling_guard", "shilling_guard.evaluation", "shilling_guard.integrations.spark"]
MADE_BY_US = {"Result", "SparkResult", "Injection", "Evaluation", "Decomposition"}


def parameters(function):
    """Those that can be given by position have their place; a required one has no default."""
    return {
        each.name: {
            "place": place if each.kind is each.POSITIONAL_OR_KEYWORD else None,
            "default": None if each.default is each.empty else repr(each.default),
        }
        for place, each in enumerate(inspect.signature(function).parameters.values())
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("shilling_guard")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    names = {name for name in names if not name.startswith("_") and not name.endswith("_request")}
    names |= {"__init__"} if kind.__name__ not in MADE_BY_US and not issubclass(kind, Exception) else set()
    found = {name: getattr(kind, name, None) for name in sorted(names)}
    return {name: parameters(each) if callable(each) else {} for name, each in found.items()}


def surface():
    found = {}
    for module, names in (NAMED_IN_DOCS | {name: import_module(name).__all__ for name in EXPORTING}).items():
        for name in names:
            thing = getattr(import_module(module), name)
            if inspect.isclass(thing):
                found |= {f"{module}.{name}.{key}": value for key, value in members(thing).items()}
            found[f"{module}.{name}"] = parameters(thing) if inspect.isfunction(thing) else {}
    for name, command in get_command(app).commands.items():
        found[f"shilling-guard {name}"] = {
            word: {"place": None, "default": None if each.required else repr(each.default)}
            for each in command.params
            for word in [*each.opts, *each.secondary_opts]
        }
    return found
