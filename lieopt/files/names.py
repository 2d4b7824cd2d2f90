"""The names above a table, as words, and the vectors that they spell."""

import re
from collections import defaultdict

from lieopt.files.tables import Table, cells_of

Stem = tuple[str, ...]
"""The words of a name without its component, such as `("pose", "position")`."""
Groups = dict[Stem, set[tuple[str, int]]]
"""For each stem, the components that it has and their columns."""

BRACKETS = re.compile(r"\[[^\]]*\]|\([^)]*\)")
PLAIN_QUATERNION = re.compile(r"q|quat|quaternion|orientation|rotation|qrs")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_SPELLED = str.maketrans({"µ": "u", "μ": "u", "²": "2", "°": " deg ", "º": " deg "})
_QUATERNION_PARTS = {"i": "x", "j": "y", "k": "z", "r": "w", "s": "w", "0": "w"}


def ways_to_split(line: str, table: Table) -> list[list[str]]:
    """The line's names under each likely separator. A comment's may differ from the rows'."""
    text = line.lstrip("#%/ ").partition(" # ")[0]
    text = re.sub(r"^\w+: ", "", text)  # a label, such as "columns: "
    text = BRACKETS.sub(lambda unit: re.sub(r"[\s,;|]", "", unit[0]), text)
    text = re.sub(r" +(?=[\[(])", "", text)
    ways = []
    for separator in table.separator or "\t", ",", None:
        names = cells_of(text, separator)
        filled = [name for name in names if name]
        if separator and len(filled) != table.width and len(names) > table.places[-1]:
            ways.append([names[place] for place in table.places])
        ways.append(filled)
    return ways


def words_of(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name.translate(_SPELLED))]


def groups_of(names: list[list[str]]) -> Groups:
    """Group the columns by stem, trying either end of each word as the component.

    Only the true component completes a group.
    """
    groups: Groups = defaultdict(set)
    for column, words in enumerate(names):
        for index, word in enumerate(words):
            ways = [("", "w") if word in ("real", "scalar") else (word[:-1], word[-1])]
            for rest, component in ways + [(word[1:], word[0])] * (word[0] in "xyz"):
                stem = tuple(filter(None, [*words[:index], rest, *words[index + 1 :]]))
                aliases = _QUATERNION_PARTS if PLAIN_QUATERNION.fullmatch("".join(stem)) else {}
                groups[stem].add((aliases.get(component, component), column))
    return groups


def complete(groups: Groups, components: str) -> dict[Stem, list[int]]:
    """The columns of each stem whose axes, or whose digits, are exactly the `components`."""
    kind = "0123456789" if components.isdigit() else "xyzw"
    return {
        stem: [dict(found)[component] for component in components]
        for stem, found in groups.items()
        if sorted(component for component, _ in found if component in kind) == sorted(components)
    }


def numbered(groups: Groups) -> dict[Stem, list[int]]:
    """The columns of each stem that has three components, counted from 0 or from 1."""
    return complete(groups, "012") | complete(groups, "123")


def only(found: dict[Stem, list[int]], quantity: str, line: str) -> Stem | None:
    """The only stem `found`, if any. Of several, it is the one that the others merely qualify."""
    stems = [a for a in found if not any(a != b and b and a[: len(b)] == b for b in found)]
    if len(stems) > 1:
        twins = " and ".join(repr("_".join([*stem, "x"])) for stem in stems)
        raise ValueError(f"a header must name one {quantity}; got {twins} in {line[:120]!r}")
    return stems[0] if stems else None
