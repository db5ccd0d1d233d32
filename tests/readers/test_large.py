"""A file longer than the rows that show its layout: what lies beyond them is read and checked as well."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ssfactor.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

FRAME = pd.DataFrame(
    np.random.default_rng(0).standard_cauchy((400, 3)),
    pd.date_range("2020-01-01", periods=400, freq="h", name="date"),
    ["007", "NA", "Zürich, east"],
)
FRAME.iloc[::7, 1] = np.nan
WIDE = FRAME.to_csv(lineterminator="\n")
WHOLE = FRAME.fillna(0).astype(int).to_csv(sep=";", lineterminator="\n")


def amid(line, content=WIDE):
    """Replace line 301. {} stands for its date."""
    lines = content.splitlines()
    lines[300] = line.format(lines[300][:19])
    return "\n".join(lines)


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        FRAME.reset_index().melt("date").to_csv(index=False),
        FRAME.to_csv(sep=";", decimal=","),
        FRAME.to_csv(decimal=",", quoting=1),
        "Load\n\n" + WIDE + "\nSource: us, and others\n",
    ],
    ids=range(5),
)
def test_every_bit_is_kept(read, content):
    assert_frame_equal(read(content), FRAME, check_exact=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (amid("{},1,2"), "line 301 has 3 fields"),
        (amid("{},1,2,3,4"), "line 301 has 5 fields"),
        (amid("soon,1,2,3"), "line 301 has 'soon' where a date"),
        (amid("2020-01-32 00:00:00,1,2,3"), "line 301 has '2020-01-32 00:00:00', which is not a date"),
        (amid('{},"1\n",2,3').replace("15:00:00,", "15:00:00,x"), "line 17 has 'x"),
        (amid('{},1,"2,5",3'), "line 301 has '2,5' under 'NA', which is not a number with '.'"),
        (amid("{};1.234;2;3", WHOLE), "line 301 has '1.234' under '007', and the numbers do not show"),
        *((amid(f"{{}},1,{cell},3"), f"line 301 has '{cell}' under 'NA'") for cell in ("x", "inf", "True")),
    ],
    ids=lambda value: value[:40] if value.startswith("line") else "",
)
def test_a_fault_far_down_is_named(refusal, content, message):
    assert message in refusal(content)


def test_spellings_that_first_appear_far_down(read):
    with pytest.warns(DataWarning, match="flags"):
        assert read(amid("{},no data,2.5 p,-9"), na_values=[-9]).iloc[299].fillna(0).tolist() == [0, 2.5, 0]
    assert read(amid("{};1.234,5;2;3", WHOLE)).iloc[299, 0] == 1234.5
