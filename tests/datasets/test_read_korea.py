"""The accounting of `read_korea`, on an invented file."""

import pandas as pd
import pytest

import decrement as dc

HEADER = "sex,age,city,symptom_onset_date,confirmed_date,released_date,deceased_date,state"
KEPT = {
    "male,50s,Seoul,2020-01-22,2020-01-23,2020-02-05,,released": [13, "released", "male", 1, 5, 0],
    "female,100s,Seoul, ,2020-02-28,,2020-03-01,deceased": [2, "deceased", "female", 0, 10, 1],
    "female,0s,Busan,,2020-06-21,,,isolated": [10, "isolated", "female", 0, 0, 5],
    "male,70s,Busan,,2020-03-10,2020-03-15,2020-03-30,deceased": [20, "deceased", "male", 0, 7, 2],
    "male,20s,Busan,,2020-06-01,2020-06-15,,isolated": [30, "isolated", "male", 0, 2, 5],
}
LEFT_OUT = {
    ",,Seoul,,2020-03-01,,,released": "sex missing",
    "male,,Seoul,,2020-03-01,2020-03-20,,released": "age missing",
    "male,30s,Seoul,,,2020-03-20,,released": "confirmation date missing",
    "male,30s,Seoul,,2019-12-30,2020-03-20,,released": "confirmed outside the study",
    "male,30s,Seoul,,2020-03-01,2020-03-20,,transferred": "state missing or unrecognised",
    "male,30s,Seoul,,2020-03-01,,2020-03-20,released": "released, but no release date",
    "male,80s,Seoul,,2020-03-01,2020-03-20,,deceased": "deceased, but no date of death",
    "male,80s,Seoul,,2020-03-02,,2020-03-01,deceased": "ended before confirmation",
    "male,80s,Seoul,,2020-03-02,,2020-03-02,deceased": "ended on the day of confirmation",
    "male,80s,Seoul,,2020-07-01,,,isolated": "ended on the day of confirmation",
}
TEXT = "\n".join([HEADER, *KEPT, *LEFT_OUT])


@pytest.fixture
def read(tmp_path):
    def read(text=TEXT, **options):
        (tmp_path / "cases.csv").write_text(text, encoding=options.get("encoding", "utf-8"))
        return dc.datasets.read_korea(tmp_path / "cases.csv", **options)

    return read


def test_every_row_is_kept_or_counted_once(read):
    cases = read()
    assert cases.to_numpy().tolist() == list(KEPT.values())
    assert cases.attrs["left_out"] == pd.Series(LEFT_OUT).value_counts().to_dict()
    assert read(all_rows=True)["left_out"].fillna("").tolist() == [""] * len(KEPT) + list(LEFT_OUT.values())


def test_same_day_keeps_an_exit_but_not_a_case_with_no_time_at_risk(read):
    cases = read(same_day=True)
    assert cases.loc[cases.days == 0, "state"].tolist() == ["deceased"]
    assert len(cases) + sum(cases.attrs["left_out"].values()) == len(KEPT) + len(LEFT_OUT)


def test_a_copy_saved_by_another_program_reads_the_same(read):
    expected = read()
    assert read(TEXT.replace(HEADER, HEADER.replace("_", " ").title())).equals(expected)
    assert read(TEXT.replace("Seoul", "서울"), encoding="cp949").equals(expected)
    assert read(TEXT.replace("2020-01-23", "2020-01-23 18:30:00")).equals(expected)
    serials = "\n".join([HEADER, "male,50s,Seoul,43852,43853,43866,,released"])
    assert read(serials, date_format="excel").equals(expected.head(1))


@pytest.mark.parametrize(
    ("text", "named"),
    [(TEXT.replace("2020-02-05", "2020-02-31"), "released_date"), (TEXT.replace(",state", ",outcome"), "state")],
    ids=["impossible date", "missing column"],
)
def test_a_damaged_file_is_refused_rather_than_miscounted(read, text, named):
    with pytest.raises(dc.DataError, match=named):
        read(text)
