"""The code of a decision: one byte that holds its verdict and, if that is unknown, the reason.

Kernels take these numbers in when they are compiled, so they live beside the kernels, where the cache watches them.
This file imports nothing, so that a subscriber can use it too.
"""

IDLE = 0
OCCUPIED = 1

# Every higher code is an unknown verdict.
GAP = 2
BAD_SAMPLES = 3
BAD_ANTENNA = 4
INCONCLUSIVE = 5
UNCALIBRATED = 6
TRANSMITTING = 7
STARTING = 8
FILLED = 9  # what BAD_SAMPLES becomes, once every test has run, where a recorder's fill is the cause

# These come from a guard, in a window that the Rao test found idle. Of two doubts, the higher says more.
FROZEN = 10
LEVEL_FELL = 11
PULSE = 12
IMBALANCE = 13
LEVEL_ROSE = 14
NO_DOUBT = 0

REASON_OF = {
    IDLE: None,
    OCCUPIED: None,
    GAP: "gap",
    BAD_SAMPLES: "bad_samples",
    BAD_ANTENNA: "bad_antenna",
    INCONCLUSIVE: "inconclusive",
    UNCALIBRATED: "uncalibrated",
    TRANSMITTING: "transmitting",
    STARTING: "starting",
    FILLED: "filled",
    FROZEN: "frozen",
    LEVEL_FELL: "level_fell",
    PULSE: "pulse",
    IMBALANCE: "imbalance",
    LEVEL_ROSE: "level_rose",
}
VERDICT_OF = dict.fromkeys(REASON_OF, "unknown") | {IDLE: "idle", OCCUPIED: "occupied"}

# Which test made a window occupied. The state weighs the Rao test's statistic, and takes any other test at its word.
BY_RAO = 0
BY_COHERENCE = 1
# These are the tests of one antenna.
BY_SPECTRUM = 2
BY_LEVEL = 3
BY_PULSE = 4
TEST_OF = {BY_RAO: "rao", BY_COHERENCE: "coherence", BY_SPECTRUM: "spectrum", BY_LEVEL: "level", BY_PULSE: "pulse"}
