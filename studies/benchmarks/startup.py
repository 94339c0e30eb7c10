"""A command's whole time beside `import numpy`, with bytecode cached as pip leaves it."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from measure import row, table, timed

ROUNDS = 15
COMMANDS = {
    'python -c "import numpy"': ["-c", "import numpy"],
    "pceq --help": ["-m", "pceq", "--help"],
    "pceq analyze stack.csv": ["-m", "pceq", "analyze", "stack.csv"],
    "the same, with limits": ["-m", "pceq", "analyze", "stack.csv", "--lsl", "0.1", "--usl", "0.7"],
}


def main():
    with tempfile.TemporaryDirectory() as folder:
        cached = {"PYTHONPYCACHEPREFIX": os.path.join(folder, "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
        run = partial(subprocess.run, cwd=folder, env=os.environ | cached, check=True, capture_output=True)
        run([sys.executable, "-m", "pceq", "init", "stack", "."])
        # In turns, so that a busy moment costs every command alike.
        rounds = [
            [timed(partial(run, [sys.executable, *words]))[1] for words in COMMANDS.values()]
            for _ in range(ROUNDS)
        ]
    least = [min(times) for times in zip(*rounds, strict=True)]
    table("command", "seconds", "times `import numpy`")
    for name, seconds in zip(COMMANDS, least, strict=True):
        row(name, seconds, seconds / least[0])


if __name__ == "__main__":
    main()
