"""One type for each result column, whatever the blocks and parts that it came in."""

from collections.abc import Sequence
from itertools import takewhile

import pyarrow as pa


def unified(schemas: Sequence[pa.Schema]) -> pa.Schema:
    """All the columns, in an order that does not depend on which schema had which.

    A column that is a number here and text there becomes text.
    """
    places = zip(*(schema.names for schema in schemas), strict=False)
    leading = [names[0] for names in takewhile(lambda names: len(set(names)) == 1, places)]
    others = {name for schema in schemas for name in schema.names} - {*leading}
    fields = []
    for name in [*leading, *sorted(others)]:
        types = {schema.field(name).type for schema in schemas if name in schema.names}
        try:
            singles = [pa.schema([(name, each)]) for each in types]
            fields.append(pa.unify_schemas(singles, promote_options="permissive").field(0))
        except pa.ArrowException:
            fields.append(pa.field(name, pa.string()))
    return pa.schema(fields)


def conformed(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    return pa.table(
        {
            field.name: rows[field.name].cast(field.type, safe=False)
            if field.name in rows.column_names
            else pa.nulls(rows.num_rows, field.type)
            for field in schema
        }
    )
