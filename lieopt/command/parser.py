"""The command's arguments, and the translation of its errors into exit statuses."""

import argparse
import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from lieopt.command.smooth import LOSSES, smooth
from lieopt.files.layouts import FORMATS
from lieopt.support.errors import ConvergenceError

_INTERRUPTED = 130  # the shells' status for Ctrl-C


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command. It exits with 1 on a bad file or a failed fit, and with 2 on bad usage."""
    parser = _parser()
    options = parser.parse_args(arguments)
    try:
        print(smooth(options))
    except (OSError, ValueError, ImportError, ConvergenceError) as error:
        parser.exit(1, f"lieopt: {error}\n")
    except KeyboardInterrupt:
        parser.exit(_INTERRUPTED, "lieopt: interrupted\n")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="lieopt", description="Riemannian splines of poses.")
    about = "Fit a smooth trajectory to a TUM, EuRoC or KITTI file or to a ROS bag, and write it."
    commands = parser.add_subparsers(dest="command", required=True)
    add = commands.add_parser("smooth", help=about, description=about).add_argument
    add("input", metavar="IN", help="the recording")
    add("output", metavar="OUT", help="where to write the smooth poses")
    add("--rate", metavar="HZ", type=_positive, help="write at this rate, not at the input's times")
    add("--loss", choices=list(LOSSES), help="discount outliers; cauchy does so the more")
    add("--omit-nan", action="store_true", help="bridge poses that hold a NaN or an empty cell")
    add("--max-gap", metavar="SECONDS", type=_positive, help="write no pose within a longer gap")
    add("--velocities", action="store_true", help="also write the velocity and the body rate")
    add("--deviations", action="store_true", help="also write the standard deviations")
    add("--weights", action="store_true", help="also write what the loss left of each weight")
    add("--plot", metavar="FILE", help="draw the fit with its uncertainty band")
    for name in ("", "-rotation", "-position"):
        meaning = f"sigma for the {name[1:] or 'whole pose'}; by default the most likely"
        add(f"--sigma{name}", metavar="SIGMA", type=_sigma, help=meaning)
    add("--imu", metavar="FILE", help="also fit a gyroscope and any accelerometer")
    for name, unit in ("gyro", "rad/s"), ("accel", "m/s²"):
        add(f"--sigma-{name}", metavar="SIGMA", type=_positive, help=f"the noise, in {unit}")
    add("--gravity", nargs=3, metavar=tuple("XYZ"), type=_finite, help="in the poses' world frame")
    add("--imu-delay", metavar="SECONDS", type=_finite, help="the unit's delay, if it is known")
    pose = ("X", "Y", "Z", "QX", "QY", "QZ", "QW")
    add("--imu-mounting", nargs=7, metavar=pose, type=_finite, help="the unit's pose in the body")
    add("--topic", help="the poses' topic, if a bag has several")
    add("--imu-topic", metavar="TOPIC", help="the inertial unit's topic, likewise")
    add("--format", choices=list(FORMATS), help="the format of IN, if it is ambiguous")
    add("--times", metavar="FILE", help="KITTI's file of times")
    add("--output-format", choices=list(FORMATS), help="the format of OUT; by default IN's")
    add("--quiet", action="store_true", help="show no progress")
    return parser


def _number(text: str, wanted: str, above: float) -> float:
    with suppress(ValueError):
        if above < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be {wanted}; got {text!r}")


_positive = partial(_number, wanted="a positive number", above=0.0)
_finite = partial(_number, wanted="a number", above=-math.inf)


def _sigma(text: str) -> float | str:
    wanted = "'auto' or a number, at least 0"
    return text if text == "auto" else _number(text, wanted, above=math.nextafter(0, -1))
