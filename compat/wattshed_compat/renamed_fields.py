"""Keep the field names of release 0.1.0 working on classes whose fields have since been renamed.

The classes are msgspec structs that hold a model's saved state. Old programs are given an adapter, which is
a subclass that accepts the old names as keyword arguments and offers them as attributes.
"""

import inspect
from typing import Any

import msgspec


class ReleasedFieldNames(msgspec.StructMeta):
    """The metaclass of such an adapter. A struct cannot define ``__init__``, so this translates keywords.

    A renamed field is still saved under its old name, so the struct itself records both names.
    """

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        new_names = dict(zip(cls.__struct_encode_fields__, cls.__struct_fields__, strict=True))
        translated = {new_names.get(name, name): value for name, value in keywords.items()}
        return super().__call__(*arguments, **translated)

    @property
    def __signature__(cls) -> inspect.Signature:
        parameters = inspect.signature(cls.__mro__[1]).parameters.values()
        renamed = zip(parameters, cls.__struct_encode_fields__, strict=True)
        return inspect.Signature([parameter.replace(name=old_name) for parameter, old_name in renamed])


def field_alias(name: str) -> Any:
    """A property that reads and writes the field of the given name."""
    return property(lambda self: getattr(self, name), lambda self, value: setattr(self, name, value))
