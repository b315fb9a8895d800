"""Loads and runs damaged models. As a script, so that a crash in EPANET cannot take the tests with it.

Usage: python -m tests.network.fuzzing FOLDER FIRST_SEED LAST_SEED
"""

import random
import sys
from pathlib import Path

from mainswatch import InputError
from mainswatch.network import check_model, load
from tests.network.models import TOWN

ODD_WORDS = [
    *("0", "-1", "1e-300", "1e29", "1e999", "nan", "0x10", "9" * 400, "0." + "0" * 300 + "1", "1,5", "0.001"),
    *("1:2:3:4:5", "0:00:01", ":", "25 PM", "x" * 300, "é" * 600, '"', '""', '"a b"', "*", "[", "[END]", ";"),
    *("%s%n", "\0", "\xa0", "DISABLED", "RULE", "PCV", "GPV", "PSV", "[LEAKAGE]", "TRACE", "PDA", "1 " * 60),
]


def damaged(seed):
    rng = random.Random(seed)
    lines = [line.split() for line in TOWN.splitlines()]
    vocabulary = TOWN.split()
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        row = rng.randrange(len(lines))
        words = lines[row]
        place = rng.randrange(len(words) + 1)
        match rng.randrange(7):
            case 0 | 1 | 2:
                words[place : place + rng.randrange(2)] = [rng.choice(rng.choice([ODD_WORDS, vocabulary]))]
            case 3:
                del words[place : place + rng.choice([1, 9])]
            case 4:
                del lines[row]
            case 5:
                lines.insert(rng.randrange(len(lines)), list(words))
            case 6:
                lines[row : row + 2] = lines[row : row + 2][::-1]
    data = bytearray("\n".join(map(" ".join, lines)).encode())
    if rng.random() < 0.1:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.03 else data)


if __name__ == "__main__":
    path = Path(sys.argv[1], "damaged.inp")
    for seed in range(int(sys.argv[2]), int(sys.argv[3])):
        path.write_bytes(damaged(seed))
        print(seed, end=" ", flush=True)
        try:
            check_model(load(path), time_limit_s=0.05)
            print("solved")
        except InputError as error:
            assert "damaged" in str(error)
            print("refused")
