"""What the names above a table say of its poses."""

import re
from collections import defaultdict
from dataclasses import dataclass

from lieopt.files.clocks import TimeColumn, clocks_among
from lieopt.files.names import (
    BRACKETS,
    PLAIN_QUATERNION,
    Groups,
    Stem,
    complete,
    groups_of,
    numbered,
    only,
    ways_to_split,
    words_of,
)
from lieopt.files.tables import Table

_LENGTH_UNIT = re.compile(r"[mck]?m|met(er|re)s?")
_POSITION = re.compile(r"t|p|pos|position|trans|translation|loc|location")
_PLAIN_POSITION = re.compile(rf"({_POSITION.pattern}|prsr)?")
_MATRIX = re.compile(r"[rmtpac]|rot|rotation|mat|matrix|pose|dcm")
_ROTATION_PART = re.compile(r"w|(q|quat|quaternion|rot|rotation|orientation)[0-4xyzw]")
_OTHER_QUANTITY = re.compile(
    r"[vwabgmr]|vel|velocity|lin|linear|ang|angular|twist|omega|rate|acc|accel|acceleration|gyro?"
    r"|mag|bias|std|sd|sigma|var|cov|covariance|err|error|rot|rotation|euler|angle|force|torque"
)


@dataclass(frozen=True)
class Header:
    """The columns that a line names; empty lists for what it does not.

    Attributes:
        line: The header's text.
        width: The number of names in the line.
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


def _reading(line: str, names: list[str]) -> Header:
    words = [words_of(BRACKETS.sub(_kept_if_index, name)) for name in names]
    vectors, matrices = groups_of([*map(_without_length_unit, words)]), _matrices(words)
    rotation = _plainest(complete(vectors, "xyzw"), PLAIN_QUATERNION, line)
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


def _without_length_unit(words: list[str]) -> list[str]:
    """A name's words without a unit of length. The m of `x_m` or `xm` could mean magnetometer."""
    if len(words) > 1 and _LENGTH_UNIT.fullmatch(words[-1]):
        return words[:-1]
    return [re.sub("^([xyz])m$", r"\1", word) for word in words]


def _position(groups: Groups, line: str) -> list[int]:
    triples = complete(groups, "xyz")
    counted = numbered(groups).items()
    triples |= {stem: columns for stem, columns in counted if _POSITION.fullmatch("".join(stem))}
    named = {stem: columns for stem, columns in triples.items() if _says_position(stem)}
    unclaimed = {
        stem: columns
        for stem, columns in triples.items()
        if not any(map(_OTHER_QUANTITY.fullmatch, stem))
    }
    return _plainest(named or unclaimed, _PLAIN_POSITION, line)


def _says_position(stem: Stem) -> bool:
    """Whether a stem names a position. Later single letters are frames, as in EuRoC's p_RS_R_x."""
    words = [word for index, word in enumerate(stem) if len(word) > 1 or not index]
    plain = _PLAIN_POSITION.fullmatch("".join(stem))
    claimed = any(map(_OTHER_QUANTITY.fullmatch, words))
    return bool(plain or (any(map(_POSITION.fullmatch, words)) and not claimed))


def _plainest(found: dict[Stem, list[int]], plain: re.Pattern[str], line: str) -> list[int]:
    """The one group of columns; of several, the one whose name has no qualifier."""
    bare = {stem: columns for stem, columns in found.items() if plain.fullmatch("".join(stem))}
    stem = only(bare or found, "pose", line)
    return [] if stem is None else found[stem]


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
