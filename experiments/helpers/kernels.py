"""Read a compiled program: where each kernel comes from, and what it reads and writes."""

import collections
import math
import re
from collections.abc import Iterator

import numpy as np

_BYTES = {"pred": 1, "s8": 1, "u8": 1, "f64": 8, "s64": 8, "u64": 8}
_CALL = re.compile(r" ([\w-]+)\((.*?)\)")
_HELPERS = "xla.py", "random.py", "pairs.py", "points.py", "linear.py", "directions.py"


class Program:
    """The optimized HLO of a compiled function."""

    def __init__(self, text: str) -> None:
        pieces = re.split(r"^(?:ENTRY )?(%\S+) .*\{$", text, flags=re.M)
        self.lines = {n: b.splitlines() for n, b in zip(pieces[1::2], pieces[2::2], strict=True)}
        self.entry = re.findall(r"^ENTRY (%\S+)", text, flags=re.M)[0]
        self._text = text

    def called(self, line: str) -> list[str]:
        return [c for c in re.findall(r"%[\w.\-]+", line.partition("=")[2]) if c in self.lines]

    def cost(self, name: str) -> np.ndarray:
        """A computation's kernels, waits for the host, bytes written and bytes read."""
        total = np.zeros(4)
        for line in self.lines[name]:
            if " while(" in line:
                if not (turns := re.search(r'"known_trip_count":\{"n":"(\d+)"', line)):
                    raise ValueError(f"The host would wait at every turn of a loop: {line[-300:]}")
                total += int(turns[1]) * self.cost(re.findall(r"body=(%[\w.\-]+)", line)[0])
            elif " conditional(" in line or " call(" in line:
                total += np.max([self.cost(each) for each in self.called(line)], axis=0)
                total[1] += " conditional(" in line
            elif re.search(r" (fusion|custom-call|copy|sort)\(", line):
                total += 1, 0, self.bytes_written(line), self.bytes_read(line, name)
        return total

    def bytes_written(self, line: str) -> float:
        """An update in place writes only its new values."""
        inner = [each for name in self.called(line) for each in self.lines[name]]
        for each in inner:
            if found := re.search(r"ROOT .* (scatter|dynamic-update-slice)\((.*?)\)", each):
                update = re.findall(r"%[\w.\-]+", found[2])[2 if found[1] == "scatter" else 1]
                return _size(next(other for other in inner if other.split()[:1] == [update]))
        return _size(line)

    def bytes_read(self, line: str, computation: str) -> float:
        """Each operand once. Of one that is only sliced, gathered or updated, just that part."""
        inner = [each for name in self.called(line)[:1] for each in self.lines[name]]
        if " fusion(" not in line:
            sizes = {_name(each): _size(each) for each in self.lines[computation]}
            return sum(sizes.get(name, 0) for name in _operands(line))
        shares = _needed(inner)
        return sum(shares[_name(each)] * _size(each) for each in inner if " parameter(" in each)

    def sources(self) -> dict[str, str]:
        """For each instruction, the innermost of our functions that is no general helper."""
        tables = [
            dict(
                re.findall(
                    r"^(\d+) (.*)$", self._text.split(f"{title}\n")[1].split("\n\n")[0], re.M
                )
            )
            for title in ("FileNames", "FunctionNames", "FileLocations", "StackFrames")
        ]

        def callers(frame: str) -> Iterator[tuple[str, str]]:
            while frame in tables[3]:
                place, parent = re.findall(r"\d+", tables[3][frame])
                file, function = re.findall(r"\d+", tables[2][place])[:2]
                yield tables[0][file].strip('"').rpartition("/")[2], tables[1][function].strip('"')
                frame = str(int(parent) - 1)

        def source(frame: str) -> str:
            own = (pair for pair in callers(frame) if pair[0] not in _HELPERS)
            file, function = next(own, ("", "other"))
            return f"{file}: {function.split('.<')[0]}"

        found = re.findall(r"%([\w.\-]+) = .*stack_frame_id=(\d+)", self._text)
        return {name: source(frame) for name, frame in found}


def _needed(fusion: list[str]) -> dict[str, float]:
    """For each of its instructions, the share of the values that the results depend on."""
    sizes, shares = {_name(line): _size(line) for line in fusion}, collections.defaultdict(float)
    for line in reversed(fusion):
        if not (call := _CALL.search(line)):
            continue
        name = _name(line)
        share = shares[name] = 1.0 if line.split()[0] == "ROOT" else min(shares[name], 1)
        for place, operand in enumerate(_operands(line)):
            if place == 0 and call[1] in ("gather", "slice", "dynamic-slice", "broadcast"):
                shares[operand] += share * sizes[name] / max(sizes[operand], 1)
            elif place > 0 or call[1] not in ("scatter", "dynamic-update-slice"):
                shares[operand] += share
    return shares


def _name(line: str) -> str:
    return "".join(re.findall(r"%[\w.\-]+", line)[:1])


def _operands(line: str) -> list[str]:
    call = _CALL.search(line)
    return re.findall(r"%[\w.\-]+", call[2]) if call else []


def _size(line: str) -> float:
    outputs = re.split(r" [\w-]+\(", line.partition(" =")[2])[0]
    shapes = re.findall(r"(\w+)\[([\d,]*)\]", outputs)
    return sum(_BYTES.get(t, 4) * math.prod(map(int, re.findall(r"\d+", s))) for t, s in shapes)
