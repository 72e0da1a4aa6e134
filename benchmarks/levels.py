"""The time and memory of `levels`, at the edges of what it accepts."""

from timing import peak_megabytes, timed, yardstick

CALLS = ["levels(20, 100)", "levels(0, 200)", "levels(30, 200)", "levels(200, 5)", "levels(90, 60)"]


def main() -> None:
    y = yardstick()
    for call in CALLS:
        seconds, memory = timed(peak_megabytes, call)
        print(f"{call}: {seconds / y:.2f} Y (target 2), {memory:.0f} MB (target 1000)")
