"""A lean form of arrays, which makes calls between compiled functions cheap.

numba hands a function seven words for each array, counts references to it, and lets negative
indices wrap around. A bare table is only an address and a length, which makes the search twice as
fast. No index is checked, unless NUMBA_BOUNDSCHECK=1 is set.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import extending, types
from numba.core import cgutils

Tuple = TypeVar("Tuple")
_INLINE = {"forceinline": True}


class _Bare(types.Type):  # type: ignore[misc]
    def __init__(self, row: Any) -> None:
        self.row = row
        super().__init__(f"bare({row})")


@extending.register_model(_Bare)
class _Model(extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, models: Any, kind: _Bare) -> None:
        super().__init__(models, kind, [("start", types.voidptr), ("length", types.intp)])


extending.make_attribute_wrapper(_Bare, "length", "length")


def _address(context: Any, builder: Any, kind: _Bare, table: Any, index: Any) -> Any:
    start, length = cgutils.unpack_tuple(builder, table, 2)
    if numba.config.BOUNDSCHECK:
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index, length)):
            context.call_conv.return_user_exc(builder, IndexError, (f"no such row in {kind}",))
    first = builder.bitcast(start, context.get_data_type(kind.row).as_pointer())
    return builder.gep(first, [index], inbounds=True)


def _read(_: Any, table: _Bare, index: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.unpack_value(
            builder, table.row, _address(context, builder, table, *arguments)
        )

    return table.row(table, types.intp), generate


def _write(_: Any, table: _Bare, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        address = _address(context, builder, table, *arguments[:2])
        context.pack_value(builder, table.row, arguments[2], address)
        return context.get_dummy_value()

    return types.none(table, types.intp, table.row), generate


def _strip(_: Any, arrays: Any) -> Any:
    kind = types.BaseTuple.from_types([_Bare(each.dtype) for each in arrays], arrays.instance_class)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        tables = []
        for its, ours, value in zip(
            arrays, kind, cgutils.unpack_tuple(builder, arguments[0]), strict=True
        ):
            array, table = (
                context.make_array(its)(context, builder, value),
                context.make_helper(builder, ours),
            )
            table.start, table.length = builder.bitcast(array.data, cgutils.voidptr_t), array.nitems
            tables.append(table._getvalue())
        return context.make_tuple(builder, kind, tables)

    return kind(arrays), generate


_row, _store = extending.intrinsic(_read), extending.intrinsic(_write)


def _for_bare(operation: Any, code: Callable[..., Any]) -> None:
    @functools.wraps(code)
    def choose(table: Any, *_: Any) -> Any:
        return code if isinstance(table, _Bare) else None

    extending.overload(operation, jit_options=_INLINE)(choose)


_for_bare(len, lambda table: table.length)
_for_bare(operator.getitem, lambda table, index: _row(table, index))
_for_bare(operator.setitem, lambda table, index, value: _store(table, index, value))

# In compiled code, this turns a named tuple of flat arrays into one of bare tables.
bare = cast(Callable[[Tuple], Tuple], extending.intrinsic(_strip))
