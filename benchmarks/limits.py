"""Fail if a figure that does not depend on the machine's speed is past its limit."""

import sys

from asv_benches.scaling import Bandwidth, Slope

MOST_READS = 3.0  # a fit takes 1.3 to 2, depending on how the machine's arithmetic compares with its memory
MOST_SLOPE = 1.15  # a cost that is linear in J has at most 1, but for caches


def main():
    slope = Slope()
    slope.setup()
    figures = [
        ("slope of the time in J", slope.track_time(), MOST_SLOPE),
        ("slope of the extra memory in J", slope.track_extra_memory(), MOST_SLOPE),
        ("2,000 x 100,000, times Y @ ones", Bandwidth().track_ratio_to_one_read("C"), MOST_READS),
    ]
    for name, value, limit in figures:
        print(f"{name}: {value:.2f} (limit {limit:g})")
    return any(value > limit for _, value, limit in figures)


if __name__ == "__main__":
    sys.exit(main())
