"""What the names above a table say of its columns."""

import re
from collections import defaultdict
from dataclasses import dataclass

from lieopt.files.tables import Table, cells_of

NANOSECOND = 1e-9
_SECONDS_PER = {
    r"s|secs?|seconds?": 1.0,
    r"ms|msecs?|milli(secs?|seconds?|s)": 1e-3,
    r"us|usecs?|micro(secs?|seconds?|s)": 1e-6,
    r"ns|nsecs?|nano(secs?|seconds?|s)": NANOSECOND,
}
_BRACKETS = re.compile(r"\[[^\]]*\]|\([^)]*\)")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_LENGTH_UNIT = re.compile(r"[mck]?m|met(er|re)s?")
_TIME = re.compile(rf"(t|ts|time|stamp|timestamp)({'|'.join(_SECONDS_PER)})?")
_POSITION = re.compile(r"t|p|pos|position|trans|translation|loc|location")
_PLAIN_POSITION = re.compile(rf"({_POSITION.pattern}|prsr)?")
_PLAIN_QUATERNION = re.compile(r"q|quat|quaternion|orientation|rotation|qrs")
_MATRIX = re.compile(r"[rmtpac]|rot|rotation|mat|matrix|pose|dcm")
_ROTATION_PART = re.compile(r"w|(q|quat|quaternion|rot|rotation|orientation)[0-4xyzw]")
_OTHER_QUANTITY = re.compile(
    r"[vwabgmr]|vel|velocity|lin|linear|ang|angular|twist|omega|rate|acc|accel|acceleration|gyro?"
    r"|mag|bias|std|sd|sigma|var|cov|covariance|err|error|rot|rotation|euler|angle|force|torque"
)
_QUATERNION_PARTS = {"i": "x", "j": "y", "k": "z", "r": "w", "s": "w", "0": "w"}


@dataclass(frozen=True)
class TimeColumn:
    """A column of times, the seconds in its unit if that is named, and a column of fractions."""

    column: int
    unit: float | None = None
    fraction: "TimeColumn | None" = None


@dataclass(frozen=True)
class Header:
    """The columns that a line names; empty lists for what it does not.

    Attributes:
        line: Its text.
        width: How many names it has.
        rotation: A quaternion's columns as xyzw, or a matrix's row by row.
        clocks: The columns that may hold the time, the likeliest first.
        mentions_rotation: Whether some name is that of a part of a rotation.
    """

    line: str
    width: int
    position: list[int]
    rotation: list[int]
    clocks: list[TimeColumn]
    mentions_rotation: bool


def read_header(table: Table) -> Header | None:
    """The last line above the rows that names the whole pose, or else a part of it."""
    readings = [
        _reading(line, names)
        for line in reversed(table.preamble)
        for names in ways_to_split(line, table)
    ]
    fitting = [header for header in readings if header.width == table.width]
    whole = [header for header in fitting if header.position and header.rotation]
    partial = [header for header in fitting if header.position or header.mentions_rotation]
    mentions = [header for header in readings if header.mentions_rotation]
    return next(iter(whole + partial + mentions), None)


def ways_to_split(line: str, table: Table) -> list[list[str]]:
    """The line's names under each likely separator. A comment may keep another than the rows."""
    text = line.lstrip("#%/ ").partition(" # ")[0]
    text = re.sub(r"^\w+: ", "", text)  # a label, such as "columns: "
    text = _BRACKETS.sub(lambda unit: re.sub(r"[\s,;|]", "", unit[0]), text)
    text = re.sub(r" +(?=[\[(])", "", text)
    ways = []
    for separator in table.separator or "\t", ",", None:
        names = cells_of(text, separator)
        filled = [name for name in names if name]
        if separator and len(filled) != table.width and len(names) > table.places[-1]:
            ways.append([names[place] for place in table.places])
        ways.append(filled)
    return ways


def _reading(line: str, names: list[str]) -> Header:
    words = [words_of(_BRACKETS.sub(_kept_if_index, name)) for name in names]
    vectors, matrices = _vectors(words), _matrices(words)
    rotation = _only(_complete(vectors, "xyzw"), _PLAIN_QUATERNION, line)
    position = _position(vectors, line)
    if not rotation and len(matrices) == 1:
        (entries,) = matrices
        rotation = [entries[row, column] for row in range(3) for column in range(3)]
        if all((row, 3) in entries for row in range(3)):
            position = [entries[row, 3] for row in range(3)]
    mentions = any(_ROTATION_PART.fullmatch("".join(name)) for name in words)
    clocks = [
        clock for clock in clocks_among(line, names) if clock.column not in position + rotation
    ]
    return Header(line, len(names), position, rotation, clocks, mentions or bool(rotation))


def _kept_if_index(brackets: re.Match[str]) -> str:
    return brackets[0] if re.fullmatch(r".[0-9xyzw]+.", brackets[0]) else ""


def words_of(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name.replace("µ", "u").replace("μ", "u"))]


Groups = dict[tuple[str, ...], list[tuple[str, int]]]
"""For each stem, such as `("pose", "position")`, the components that it has and their columns."""


def _vectors(names: list[list[str]]) -> Groups:
    groups: Groups = defaultdict(list)
    for column, words in enumerate(names):
        if len(words) > 1 and _LENGTH_UNIT.fullmatch(words[-1]):
            words = words[:-1]
        if not words:
            continue
        *stem, last = words
        if last in ("real", "scalar"):
            last = "w"
        if re.fullmatch("[xyz]m", last):
            last = last[0]
        if len(words) > 1 and re.fullmatch("[xyzw]", words[0]) and last[-1] not in "xyzw":
            stem, component = words[1:], words[0]
        else:
            stem, component = [*stem, last[:-1]], last[-1]
        stem = [word for word in stem if word]
        if _PLAIN_QUATERNION.fullmatch("".join(stem)):
            component = _QUATERNION_PARTS.get(component, component)
        groups[tuple(stem)].append((component, column))
    return groups


def _complete(groups: Groups, components: str) -> dict[tuple[str, ...], list[int]]:
    """The columns of each stem that has just these components."""
    return {
        stem: [dict(found)[component] for component in components]
        for stem, found in groups.items()
        if sorted(component for component, _ in found if component in components + "w")
        == sorted(components)
    }


def _position(groups: Groups, line: str) -> list[int]:
    triples = _complete(groups, "xyz")
    for digits in "012", "123":
        numbered = _complete(groups, digits).items()
        triples |= {
            stem: columns
            for stem, columns in numbered
            if len(groups[stem]) == 3 and _POSITION.fullmatch("".join(stem))
        }
    named = {stem: columns for stem, columns in triples.items() if _says_position(stem)}
    unclaimed = {
        stem: columns
        for stem, columns in triples.items()
        if not any(map(_OTHER_QUANTITY.fullmatch, stem))
    }
    return _only(named or unclaimed, _PLAIN_POSITION, line)


def _says_position(stem: tuple[str, ...]) -> bool:
    """Single letters after the first name frames, as in EuRoC's p_RS_R_x."""
    words = [word for index, word in enumerate(stem) if len(word) > 1 or not index]
    plain = _PLAIN_POSITION.fullmatch("".join(stem))
    claimed = any(map(_OTHER_QUANTITY.fullmatch, words))
    return bool(plain or (any(map(_POSITION.fullmatch, words)) and not claimed))


def _only(found: dict[tuple[str, ...], list[int]], plain: re.Pattern[str], line: str) -> list[int]:
    """The one group of columns; of several, the one whose name has no qualifier."""
    stems = [stem for stem in found if plain.fullmatch("".join(stem))] or list(found)
    if len(stems) > 1:
        twins = " and ".join(repr("_".join([*stem, "x"])) for stem in stems)
        raise ValueError(f"a header must name one pose; got {twins} in {line[:120]!r}")
    return found[stems[0]] if stems else []


def _matrices(names: list[list[str]]) -> list[dict[tuple[int, int], int]]:
    """For each stem with a whole 3×3 block, the column of each entry."""
    groups: dict[str, dict[tuple[int, int], int]] = defaultdict(dict)
    for column, words in enumerate(names):
        match = re.fullmatch(r"([a-z]+)([0-4])([0-4])", "".join(words))
        if match and _MATRIX.fullmatch(match[1]):
            groups[match[1]][int(match[2]), int(match[3])] = column
    found = []
    for entries in groups.values():
        first = min(min(entries))
        entries = {(i - first, j - first): column for (i, j), column in entries.items()}
        if all((i, j) in entries for i in range(3) for j in range(3)):
            found.append(entries)
    return found


def clocks_among(line: str, names: list[str]) -> list[TimeColumn]:
    """A message's own stamp comes before the time at which ROS received it."""
    from_rostopic = line.startswith("%time,field")
    stamps, times = [], []
    for column, name in enumerate(names):
        words = words_of(name)
        unit = _unit(words)
        bare = [word for word in words if _unit([word]) is None]
        if _TIME.fullmatch("".join(words)) or (unit and not bare):
            times.append(TimeColumn(column, NANOSECOND if from_rostopic else unit))
        elif bare and bare[-1] in ("stamp", "timestamp", "time", "tv"):
            stamps.append(TimeColumn(column, NANOSECOND if from_rostopic else unit))
    own = [clock for clock in stamps if "stamp" in words_of(names[clock.column])]
    clocks = own + times + [clock for clock in stamps if clock not in own]
    if len(clocks) > 1 and (clocks[0].unit or 1.0) != (clocks[1].unit or 1.0):
        whole, fraction = sorted(clocks[:2], key=lambda clock: -(clock.unit or 1.0))
        if (whole.unit or 1.0) == 1:
            return [TimeColumn(whole.column, 1.0, fraction), *clocks]
    return clocks


def _unit(words: list[str]) -> float | None:
    """The seconds in the unit with which a name ends."""
    last = words[-1] if words else ""
    if (match := _TIME.fullmatch(last)) and last != "ts":
        last = match[2] or ""
    return next((size for name, size in _SECONDS_PER.items() if re.fullmatch(name, last)), None)
