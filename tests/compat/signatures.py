"""Describe what a program can do with a Python name, as lines that can be recorded and compared."""

import dataclasses
import inspect
import typing

import msgspec

_OUR_PACKAGES = ("models", "stream", "wattshed")


def parameters_of(callable_):
    """Each parameter as ``name``, ``name=`` if it is optional, and ``*name`` if it is keyword-only."""
    described = []
    for parameter in inspect.signature(callable_).parameters.values():
        if parameter.name in ("self", "cls"):
            continue
        if parameter.kind is parameter.VAR_KEYWORD:
            described.append("**=")
        elif parameter.kind is parameter.VAR_POSITIONAL:
            described.append("...=")
        else:
            star = "*" if parameter.kind is parameter.KEYWORD_ONLY else ""
            optional = "" if parameter.default is parameter.empty else "="
            described.append(f"{star}{parameter.name}{optional}")
    return described


def describe(value):
    """The parameters of a function, or of a class and each public method, with its other members."""
    if typing.get_origin(value) is not None or not callable(value):
        return {}
    if not inspect.isclass(value):
        return {"()": " ".join(parameters_of(value))}
    described = {} if issubclass(value, Exception) else {"()": " ".join(parameters_of(value))}
    for name in _public_members(value):
        member = getattr(value, name, None)
        is_method = inspect.isroutine(member) and callable(member)  # A cached property is no method.
        described[name] = " ".join(parameters_of(member)) if is_method else None
    return described


def _public_members(class_):
    ours = [base for base in class_.__mro__ if base.__module__.startswith(_OUR_PACKAGES)]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(class_):
        names |= {field.name for field in dataclasses.fields(class_)}
    if issubclass(class_, msgspec.Struct):
        names |= set(class_.__struct_fields__)
    return sorted(name for name in names if not name.startswith("_"))


def call_breaks(released, present):
    """Why a call that suited the released parameters could fail with the present ones. Empty if none."""
    released, present = released.split(), present.split()
    breaks = []
    present_by_name = {parameter.strip("*="): parameter for parameter in present}
    released_names = {parameter.strip("*=") for parameter in released}
    for position, parameter in enumerate(released):
        name = parameter.strip("*=")
        now = present_by_name.get(name)
        if now is None:
            breaks.append(f"{name} is gone")
        elif parameter.endswith("=") and not now.endswith("="):
            breaks.append(f"{name} is no longer optional")
        elif not parameter.startswith("*") and (now.startswith("*") or present.index(now) != position):
            breaks.append(f"{name} has moved")
    for name, parameter in present_by_name.items():
        if name not in released_names and not parameter.endswith("="):
            breaks.append(f"{name} is new and required")
    return breaks
