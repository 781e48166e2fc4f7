"""Values reach R as the manual says, and come back unchanged."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from workers.kinds.python.r_functions import seed_of
from workers.r.module import RModule
from workers.r.serialisation import Unconvertible, encoded

pytestmark = pytest.mark.usefixtures("rscript")


@pytest.fixture(scope="module")
def call(tmp_path_factory):
    file = tmp_path_factory.mktemp("r") / "echo.R"
    file.write_text(
        "same <- function(x) x\nequals <- function(x, code) identical(x, eval(str2lang(code)))"
    )
    module = RModule(file, file.parent)
    yield lambda name, x, **more: module.ask("call", name, [x], more, seed_of(None), "plain").value
    module.close()


SHAPES = arrays.array_shapes(min_side=2, max_side=3)
TEXTS = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"))


@given(
    arrays.arrays(np.float64, SHAPES)
    | arrays.arrays(np.bool_, SHAPES)
    | arrays.arrays(np.int64, SHAPES, elements=st.integers(-(2**53), 2**53))
    | arrays.arrays(object, SHAPES, elements=TEXTS)
)
def test_an_array_comes_back_with_its_shape_and_every_bit(call, array):
    back = call("same", {"inner": [array]}).values[0].values[0]
    values = back.values.reshape(back.attributes.get("dim", -1), order="F").astype(array.dtype)
    assert values.shape == array.shape
    assert (
        values.tolist() == array.tolist()
        if array.dtype == object
        else values.tobytes() == array.tobytes()
    )


COLUMNS = {"n": [1, None], "x": [0.5, None], "ok": [True, None], "name": ["é'\"", None]}
FRAME = """data.frame(n = c(1L, NA), x = c(0.5, NA), ok = c(TRUE, NA), name = c("é'\\"", NA),
    arm = factor(c("low", NA), c("low", "high")))"""


@pytest.mark.parametrize(
    ("value", "in_r"),
    [
        (None, "NULL"),
        (3, "3"),
        (True, "TRUE"),
        ('"); quit(); ("', """'"); quit(); ("'"""),
        (np.arange(6).reshape(2, 3), "matrix(0:5, 2, byrow = TRUE)"),
        ({"a": (1.5, "b")}, 'list(a = list(1.5, "b"))'),
        (pl.Series([datetime.date(2020, 1, 2)]), 'as.Date("2020-01-02")'),
        (
            pl.DataFrame(
                COLUMNS | {"arm": pl.Series(["low", None], dtype=pl.Enum(["low", "high"]))}
            ),
            FRAME,
        ),
        (
            pd.DataFrame(COLUMNS)
            .astype({"n": "Int64", "ok": "boolean"})
            .assign(arm=pd.Categorical(["low", None], ["low", "high"])),
            FRAME,
        ),
    ],
)
def test_a_value_is_identical_to_the_one_written_in_r(call, value, in_r):
    assert call("equals", value, code=in_r).values.tolist() == [True]


@pytest.mark.parametrize(
    ("value", "name"), [({1, 2}, "set"), (np.ones(2, complex), "complex128"), (2**60, "int")]
)
def test_other_values_are_refused_by_their_type(value, name):
    with pytest.raises(Unconvertible, match=name):
        encoded(value)
