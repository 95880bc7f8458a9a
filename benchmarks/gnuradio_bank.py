"""One antenna through GNU Radio's polyphase channeliser. Prints the CPU seconds taken.

python3 gnuradio_bank.py CF32_FILE CHANNELS TAP,TAP,...
"""

import sys
import time

from gnuradio import blocks, gr
from gnuradio.filter import pfb


def main(path: str, channels: int, taps: list[float]) -> None:
    graph, bank, sink = gr.top_block(), pfb.channelizer_ccf(channels, taps), blocks.null_sink(gr.sizeof_gr_complex)
    graph.connect(blocks.file_source(gr.sizeof_gr_complex, path), bank)
    for channel in range(channels):
        graph.connect((bank, channel), (sink, channel))
    start = time.process_time()
    graph.run()
    print(time.process_time() - start)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), [float(tap) for tap in sys.argv[3].split(",")])
