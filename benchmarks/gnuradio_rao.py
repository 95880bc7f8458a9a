"""The paper's statistic from stock GNU Radio blocks. Prints the seconds taken and the first statistic.

python3 gnuradio_rao.py CS16_FILE ANTENNAS WINDOW
"""

import itertools
import sys
import time

from gnuradio import analog, blocks, gr


def main(path: str, antennas: int, window: int) -> None:
    graph = gr.top_block()
    split, total, sink = blocks.deinterleave(gr.sizeof_gr_complex), blocks.add_ff(), blocks.vector_sink_f()
    # Scaled up and then clipped, which leaves the sign. The half makes zero positive.
    graph.connect(
        blocks.file_source(gr.sizeof_short, path),
        blocks.short_to_float(1, 0.5),
        blocks.add_const_ff(1),
        analog.rail_ff(-1, 1),
        blocks.stream_to_vector(gr.sizeof_float, 2),
        split,
    )
    for port, (a, b) in enumerate(itertools.combinations(range(antennas), 2)):
        product = blocks.multiply_conjugate_cc()
        graph.connect((split, a), (product, 0))
        graph.connect((split, b), (product, 1))
        graph.connect(product, blocks.integrate_cc(window), blocks.complex_to_mag_squared(), (total, port))
    graph.connect(total, blocks.multiply_const_ff(0.5 / window), sink)
    start = time.perf_counter()
    graph.run()
    print(time.perf_counter() - start, sink.data()[0])


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
