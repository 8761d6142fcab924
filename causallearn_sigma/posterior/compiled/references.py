"""Passing named tuples of arrays by their address.

numba passes a tuple as all the words of all its arrays. For the sampler's, that took half of each
step, and most of the time to compile.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class ReferenceType(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(name=f"causallearn_sigma.Reference({record.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.record


@register_model(ReferenceType)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(
            manager, numba_type, manager[numba_type.record].get_value_type().as_pointer()
        )


@infer_getattr
class _Fields(AttributeTemplate):
    key = ReferenceType

    def generic_resolve(self, reference: ReferenceType, name: str) -> Any:  # type: ignore[override]
        field = reference.record[reference.record.fields.index(name)]
        return ReferenceType(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(ReferenceType)
def _field(context: Any, builder: Any, reference: ReferenceType, address: Any, name: str) -> Any:
    k = reference.record.fields.index(name)
    address, field = cgutils.gep_inbounds(builder, address, 0, k), reference.record[k]
    if isinstance(field, types.BaseNamedTuple):
        return address
    value = builder.load(address)
    if context.enable_nrt:
        context.nrt.incref(builder, field, value)
    return value


def _refer(typing: Any, record: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return ReferenceType(record)(record), emit


# Its fields read like the tuple's own. It is valid until the kernel that made it returns.
refer: Any = intrinsic(_refer)
