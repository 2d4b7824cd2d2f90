import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lieopt import read_poses

GOOD = "{},1,2,3,0,0,0,1\n"
MISSING = [
    "{},nan,NaN,-nan,nan,nan,nan,nan\n",
    "{},1,2,3,0,,0,1\n",
    "{},1,2,3,,,,\n",
    "{},,,,,,,\n",
    "{},#N/A,2,3,0,0,0,1\n",
    "{},0,0,0,0,0,0,0\n",
]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("row", MISSING)
def test_a_missing_pose_is_an_error_unless_it_is_to_be_omitted(tmp_path, row, separator):
    path = tmp_path / "poses.txt"
    path.write_text((GOOD + row + GOOD).format(1, 2, 3).replace(",", separator))
    with pytest.raises(ValueError, match="line 2 must have"):
        read_poses(path)
    if separator == "\t" and row.startswith("{},1,2,3,0,,"):
        return  # white space does not show which cell is the empty one
    times, poses = read_poses(path, nan_policy="omit")
    assert_array_equal(times, [1, 2, 3])
    assert_array_equal(np.isnan(poses).all((1, 2)), [False, True, False])
    assert_array_equal(poses[2, :3, 3], [1, 2, 3])


@pytest.mark.parametrize("row", [MISSING[0], MISSING[-1]])
def test_the_error_about_a_lost_body_names_the_remedy(tmp_path, row):
    (path := tmp_path / "poses.txt").write_text((GOOD + row + GOOD).format(1, 2, 3))
    with pytest.raises(ValueError, match="pass nan_policy='omit'"):
        read_poses(path)


@pytest.mark.parametrize(
    "row", ["nan,1,2,3,0,0,0,1\n", "2,1,2,3,0,0\n", "2,1,x,3,0,0,0,1\n", ",1,2,3,0,0,0,1\n"]
)
def test_damage_is_still_an_error(tmp_path, row):
    (path := tmp_path / "poses.txt").write_text(GOOD.format(1) + row + GOOD.format(3))
    with pytest.raises(ValueError, match="line 2 must have"):
        read_poses(path, nan_policy="omit")
