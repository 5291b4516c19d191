"""The forms that covariates come in, and those that are refused."""

import numpy as np
import pandas as pd
import patsy
import pyarrow as pa
import pytest

import face

from ..reference import assert_close

RNG = np.random.default_rng(0)
GROUPS = np.arange(48) // 3
FRAME = pd.DataFrame({"age": RNG.normal(50, 9, 48), "arm": np.array(list("bac"))[GROUPS % 3]})
MATRIX = np.c_[FRAME.age, FRAME.arm == "b", FRAME.arm == "c"]
Y = face.simulate.curves(1, 48, 40, seed=0).Y
NAMED = "intercept", "age", "arm[b]", "arm[c]"


def regress(X, **options):
    return face.regress(Y, X, **{"groups": GROUPS} | options)


@pytest.mark.parametrize(
    ("X", "names"),
    [
        (FRAME, NAMED),
        (FRAME.convert_dtypes(), NAMED),
        (FRAME.assign(arm=pd.Categorical(FRAME.arm, list("zabc"))), NAMED),
        (FRAME.to_dict("list"), NAMED),
        (FRAME.to_records(index=False), NAMED),
        (pa.table(FRAME), NAMED),
        (FRAME.assign(const=1.0), ("const", *NAMED[1:])),
        (FRAME.to_numpy().tolist(), ("intercept", "x0", "x1[b]", "x1[c]")),
        (FRAME.rename(columns={"age": "categories"}), ("intercept", "categories", *NAMED[2:])),
        (MATRIX, ("intercept", "x0", "x1", "x2")),
        (np.c_[np.ones(48), MATRIX], ("intercept", "x1", "x2", "x3")),
    ],
)
def test_every_form_gives_the_same_regression(X, names):
    result, expected = regress(X), regress(MATRIX)
    assert result.names == names
    assert_close(result.coefficients, expected.coefficients)
    assert_close(result.predict(X), expected.coefficients[0] + MATRIX @ expected.coefficients[1:])


def test_categories_keep_their_order():
    assert regress(pd.Categorical(GROUPS % 3, [2, 0, 1])).names == ("intercept", "x0[0]", "x0[1]")
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(FRAME.to_dict("list"))
    assert regress(frame).names == NAMED
    assert regress(frame["arm"].cast(pl.Enum(list("cba")))).names == ("intercept", "arm[b]", "arm[a]")


@pytest.mark.parametrize("kind", ["matrix", "dataframe"])
@pytest.mark.parametrize("formula", ["arm + age", "0 + arm + age"])
def test_a_formulas_matrix_is_used_as_it_is(formula, kind):
    matrix = patsy.dmatrix(formula, FRAME, return_type=kind)
    result = regress(matrix)
    assert list(result.names) == matrix.design_info.column_names
    expected = regress(np.array(matrix), intercept=False).coefficients
    assert_close(result.predict(matrix), np.array(matrix) @ expected)


def test_there_need_be_no_intercept_or_no_covariate():
    assert regress(np.c_[FRAME.age, np.ones(48)], intercept=False).names == ("x0", "x1")
    assert_close(regress(FRAME[[]]).coefficients.mean(), Y.mean(), 1e-6)


def test_new_rows_are_coded_as_the_fitted_ones():
    result = regress(FRAME)
    row = result.predict(FRAME)[[6]]
    age = FRAME.age[6]
    for X in FRAME.iloc[6], FRAME.iloc[[6], ::-1].assign(other=1), {"arm": "c", "age": age}, [age, "c"]:
        assert_close(result.predict(X), row)
    for X, message in (
        (FRAME.assign(arm="d"), "'arm' of X has the level 'd'"),
        (FRAME[["age"]], "no column 'arm'"),
    ):
        with pytest.raises(ValueError, match=message):
            result.predict(X)
    with pytest.raises(ValueError, match="'age' of X has 48 rows for 5 curves"):
        result.residuals(Y[:5], FRAME)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (FRAME.assign(months=12 * FRAME.age + 3), "'months' of X is collinear with 'age',"),
        (pd.get_dummies(FRAME), "'arm_c' of X is collinear with 'arm_a', 'arm_b'.*intercept=False"),
        (FRAME.assign(female=1), "'female' of X has the same value"),
        (FRAME.assign(site="a"), "'site' of X has the same value"),
        (FRAME.assign(age=FRAME.age.mask(FRAME.index == 4)), "'age' of X is missing in 1 row.*row 4"),
        (FRAME.assign(arm=FRAME.arm.mask(FRAME.index == 4)), "'arm' of X is missing in row 4"),
        (np.ma.masked_array(MATRIX, FRAME.age[3] == MATRIX), "'x0' of X is missing.*row 3"),
        (FRAME.assign(age=np.inf), "'age' of X is infinite"),
        (FRAME[1:], "'age' of X has 47 rows for 48 curves"),
        (FRAME.assign(rare=GROUPS == 3), "'rare' is determined by group 3 alone"),
        (FRAME.assign(hidden=FRAME.age + (GROUPS == 3)), "'(age|hidden)' is determined by group 3 alone"),
        (FRAME.assign(id=FRAME.index.astype(str)), "'id' of X has 48 levels"),
        (FRAME.assign(day=pd.date_range("2024", periods=48)), "'day' of X holds times"),
        (FRAME.assign(age=["n/a", *FRAME.age[1:]]), "'age' of X mixes numbers with text, such as 'n/a'"),
        (FRAME.assign(intercept=FRAME.index), "two terms the name 'intercept'"),
        (FRAME[["age", "age"]], "two terms the name 'age'"),
        (RNG.normal(size=(48, 47)), r"48 term\(s\) need more than 48"),
        (None, "X must be 2-D"),
    ],
)
def test_bad_covariates_are_named(X, message):
    with pytest.raises((ValueError, TypeError), match=message):
        regress(X)


def test_bad_rows_groups_and_options_are_named():
    labelled = pd.DataFrame(Y, FRAME.index + 100)
    for call, message in [
        (lambda: face.regress(pd.DataFrame(Y), FRAME[::-1]), "X has the index of Y in another order"),
        (lambda: face.regress(pd.DataFrame(Y), {"age": FRAME.age[::-1]}), r"X\['age'\] has the index"),
        (lambda: face.regress(labelled, FRAME.set_axis(FRAME.index + 101)), "only some of the labels"),
        (lambda: regress(FRAME, groups=pd.Series(GROUPS)[::-1]), "groups has the index of X"),
        (lambda: regress(FRAME, groups=GROUPS[1:]), "groups must have one label for each"),
        (lambda: regress(FRAME, groups=0 * GROUPS), "only one group"),
        (lambda: face.regress(Y, FRAME.index == 5), "the curve in row 5 alone"),
        (lambda: regress(FRAME[[]], intercept=False), "nothing to estimate"),
        (lambda: regress(FRAME, intercept="no"), "intercept must be True or False"),
        (lambda: regress(FRAME, seed=-1), "seed"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()
