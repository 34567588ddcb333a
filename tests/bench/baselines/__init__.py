"""Three models written by hand in C, each for its one net. They are the yardsticks of the simulator's speed."""

import subprocess
from pathlib import Path


def build(name, folder):
    """Compile a baseline, and return a function that runs it with its arguments and gives the numbers it prints."""
    source, program = Path(__file__).with_name(f"{name}.c"), Path(folder, name)
    subprocess.run(["cc", "-O2", "-Wall", "-Wextra", source, "-lm", "-o", program], check=True)

    def run(*arguments):
        return [float(word) for word in subprocess.check_output([program, *map(str, arguments)]).split()]

    return run
