"""Files from laboratories, gauges, clinics and surveys. The figures in `samples/` are invented.

Beside each file, `NAME.clean.csv` holds the table that it should give.
"""

from pathlib import Path

import pandas as pd
import pytest

SAMPLES = Path(__file__).parent / "samples"
NAMES = sorted(path.name.partition(".")[0] for path in SAMPLES.glob("*.clean.csv"))
OPTIONS = {
    "not_detected": {"detection_limit": 0.12},
    "answer_codes": {"missing_values": [77, 88]},
    "level_none": {"categories": {"treatment": None}},
    "stations": {"field": "PRCP"},
}


@pytest.mark.parametrize("names_the_columns", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_a_sample_gives_its_clean_table(read, name, names_the_columns):
    clean = SAMPLES / f"{name}.clean.csv"
    [path] = set(SAMPLES.glob(f"{name}.*")) - {clean}
    expected = pd.read_csv(clean, keep_default_na=False, na_values=[""])
    labels = pd.to_datetime(expected.pop("date")) if "date" in expected else expected.index
    variables = [column for column in expected if not column.endswith("_below")]
    columns = variables if names_the_columns else None

    table = read(path.read_bytes(), columns=columns, **OPTIONS.get(name, {}))

    assert list(table.index) == list(labels)
    found = table[list(expected)].reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_categorical=False)
    for extra in table.columns.difference(expected.columns):
        assert any(repr(extra) in note for note in table.attrs["notes"])
