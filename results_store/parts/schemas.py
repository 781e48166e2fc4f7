"""Merging schemas, so that a result column has the same type in every block and part."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import takewhile

import pyarrow as pa

#: The columns that every method of a user's study has. Any other column is an extra one.
STANDARD = {"cell", "replicate", "method", "estimand", "truth", "warnings"}
STANDARD |= {"estimate", "se", "lower", "upper", "p_value"}
#: By method and extra column, the types of the values: "bool", "int", "float" or "other".
ColumnTypes = Mapping[str, Mapping[str, Collection[str]]]
_NARROWEST = {
    ("bool",): pa.bool_(),
    ("int",): pa.int64(),
    ("float",): pa.float64(),
    ("float", "int"): pa.float64(),
}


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


def narrowed(schema: pa.Schema, types: Iterable[ColumnTypes], kept: Collection[str]) -> pa.Schema:
    """Without the columns and the wider types that only dropped methods or cells needed.

    `types` describes the rows that are still wanted. The columns in `kept` stay as they are.
    """
    found: dict[str, set[str]] = {}
    for columns in (each for methods in types for each in methods.values()):
        for name, kinds in columns.items():
            found.setdefault(name, set()).update(kinds)
    fields = []
    for field in schema:
        if field.name in found and field.type in (pa.string(), pa.float64()):
            field = field.with_type(_NARROWEST.get(tuple(sorted(found[field.name])), field.type))
        if field.name in found or field.name in STANDARD or field.name in kept:
            fields.append(field)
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
