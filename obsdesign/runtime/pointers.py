"""Passes a table to the parts of a compiled kernel as one pointer, by numba's extension API.

Numba passes a named tuple as all its members, hundreds of machine words for a table, and takes
several times as long to compile that. Part of that API is undocumented: import only `compiled`.
"""

from typing import TYPE_CHECKING, Any, TypeVar

from numba.core import cgutils, imputils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

T = TypeVar("T")


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, table: Any) -> None:
        self.table = table
        super().__init__(name=f"Reference({table.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.table


class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        target = manager.lookup(reference.table).get_value_type()
        super().__init__(manager, reference, target.as_pointer())


class _Members(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.table.fields, reference.table.types, strict=True)).get(name)


def _load_member(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    index = reference.table.fields.index(name)
    member = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    # This stays right even if numba counts references where it was asked not to.
    return imputils.impl_ret_borrowed(context, builder, reference.table.types[index], member)


def _refer(typing_context: Any, table: Any) -> Any:
    def store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(table)(table), store


register_model(_Reference)(_Pointer)
infer_getattr(_Members)
lower_getattr_generic(_Reference)(_load_member)

if TYPE_CHECKING:

    def pointer_to(table: T) -> T:
        return table

else:
    pointer_to = intrinsic(_refer)
