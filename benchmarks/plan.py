"""`plan` against simulation of the real pipeline. Takes about two minutes on one core.

For each row, `plan` finds the SNR for each Pd. A cell is the simulated Pd less the predicted one.
"""

import math

import streamsense
from measuring import print_row
from streamsense.diagnosis.plan_check import verify

GOALS, WINDOWS, TARGET = (0.1, 0.5, 0.9, 0.99), 10_000, 0.02
NOISES = ({"noise": "white"}, {"noise": "measured"}, {"noise": "measured", "noise_bandwidth": 0.5})
CASES = [
    *((m, 512, 1e-3, noise) for m in (2, 4, 8, 16) for noise in NOISES),
    (4, 1024, 1e-3, {"noise_bandwidth": 0.25}),
    (8, 256, 1e-2, {"noise_bandwidth": 0.25}),
    (8, 256, 1e-2, {"users": 5}),
    (4, 256, 1e-2, {"channel": "1,0.5j,-0.3,0.8"}),
    (2, 256, 1e-3, {"channel": "equal"}),
    (2, 256, 1e-20, {"channel": "equal", "noise": "white"}),
    (4, 256, 1e-12, {}),
    (2, 64, 1e-3, {"channel": "equal"}),
    (2, 64, 1e-3, {"channel": "equal", "noise": "white"}),
    (4, 64, 1e-6, {}),
    (16, 64, 1e-3, {}),
    (4, 16, 1e-3, {"noise": "white"}),
    (64, 128, 1e-3, {"noise": "white"}),
]


def main() -> None:
    print_row("antennas", "window", "Pfa", "options", *(f"Pd {goal}" for goal in GOALS), heading=True)
    worst = 0.0
    for row, (m, n, pfa, options) in enumerate(CASES):
        errors = []
        for column, goal in enumerate(GOALS):
            answer = streamsense.plan(antennas=m, window=n, pfa=pfa, pd=goal, **options)
            errors.append(verify(answer, WINDOWS, seed=len(GOALS) * row + column).value - answer.pd)
        worst = max(worst, *map(abs, errors))
        named = ", ".join(f"{name} {value}" for name, value in options.items())
        print_row(m, n, f"{pfa:g}", named, *(f"{error:+.3f}" for error in errors))
    print(f"\nWorst: {worst:.3f}, against {TARGET}. The standard error is up to {0.5 / math.sqrt(WINDOWS):.3f}.")


if __name__ == "__main__":
    main()
