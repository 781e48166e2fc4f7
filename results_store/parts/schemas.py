"""Merging schemas, so that a result column has the same type in every block and part."""

from collections.abc import Sequence
from itertools import takewhile

import pyarrow as pa


def unified(schemas: Sequence[pa.Schema]) -> pa.Schema:
    """A schema with the columns of all the schemas. Their order in the list does not matter.

    A column that is a number in one schema and text in another becomes text.
    """
    if len(schemas) == 1:
        return schemas[0]
    places = zip(*(schema.names for schema in schemas), strict=False)
    leading = [names[0] for names in takewhile(lambda names: len(set(names)) == 1, places)]
    types: dict[str, set[pa.DataType]] = {}
    for schema in schemas:
        for field in schema:
            types.setdefault(field.name, set()).add(field.type)
    fields = []
    for name in [*leading, *sorted(types.keys() - {*leading})]:
        try:
            singles = [pa.schema([(name, each)]) for each in types[name]]
            fields.append(pa.unify_schemas(singles, promote_options="permissive").field(0))
        except pa.ArrowException:
            fields.append(pa.field(name, pa.string()))
    return pa.schema(fields)


def conformed(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    present = dict(zip(rows.column_names, rows.columns, strict=True))
    return pa.table(
        {
            field.name: present[field.name].cast(field.type, safe=False)
            if field.name in present
            else pa.nulls(rows.num_rows, field.type)
            for field in schema
        }
    )
