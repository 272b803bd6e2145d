"""The public interface as plain data, read from the help pages and from the exported names."""

import dataclasses
import inspect
import re

import gwtopo
from tests import helpers


def _entries(page, heading):
    """The ``(term, description)`` pairs under a heading of a help page."""
    section = page.partition(f"\n{heading}:\n")[2].partition("\n\n")[0]
    for entry in re.split(r"^  (?=\S)", section, flags=re.M)[1:]:
        unwrapped = re.sub(r"(?<=\w-)\n +", "", entry)
        term, *description = re.split(r"\s{2,}", unwrapped.strip())
        yield term, " ".join(description)


def command_names():
    return [name for name, _ in _entries(helpers.gwtopo("--help"), "Commands")]


def describe_command(*command):
    """Whether each argument is required, and what each flag takes."""
    page = helpers.gwtopo(*command, "--help")
    flags = {}
    for term, description in _entries(page, "Options"):
        words = term.replace(",", " ").split()
        names = [word for word in words if word.startswith("-")]
        default = re.search(r"\[default: ([^;\]]+)", description)
        choices = re.search(r"<(\w+(?:\|\w+)+)>", term)
        for name in names:
            flags[name] = {
                "values": len(words) - len(names),
                "required": "required]" in description,
                "default": default[1] if default else None,
                "choices": choices[1].split("|") if choices else [],
            }
    arguments = ["required]" in description for _, description in _entries(page, "Arguments")]
    return {"arguments": arguments, "flags": flags}


def describe_parameters(function):
    """Each public parameter, in order. A default is given by its `repr`."""
    return {
        name: {
            "positional": parameter.kind is not parameter.KEYWORD_ONLY,
            "default": None if parameter.default is parameter.empty else repr(parameter.default),
        }
        for name, parameter in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    }


def describe_class(kind):
    """The public attributes and methods that the class itself defines."""
    members = {name: value for name, value in vars(kind).items() if not name.startswith("_")}
    methods = {name for name, value in members.items() if inspect.isfunction(value)}
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    attributes = {field.name for field in fields if not field.name.startswith("_")}
    return {
        "attributes": sorted(attributes | members.keys() - methods),
        "methods": sorted(methods),
    }


def look_up(dotted):
    """The object that a name such as ``PersistenceTree.volume`` stands for."""
    found = gwtopo
    for name in dotted.split("."):
        found = getattr(found, name)
    return found
