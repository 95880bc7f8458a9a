import json
import os
import subprocess

import msgspec

from controlled import QUIET, controlled, until
from processes import PATIENCE, free_endpoint
from tools import need

PYTHON = "/usr/bin/python3"
FLOWGRAPH = """
import json, sys, time
import pmt
from gnuradio import blocks, gr, zeromq

graph, source, store = gr.top_block(), zeromq.sub_msg_source(sys.argv[1], 10, False), blocks.message_debug()
graph.msg_connect(source, "out", store, "store")
graph.start()
while not store.num_messages():
    time.sleep(0.01)
graph.stop()
graph.wait()
assert pmt.is_dict(store.get_message(0))
print(json.dumps(pmt.to_python(store.get_message(0))))
"""


def test_gnu_radio_receives_a_state_with_the_same_fields_as_a_subscriber():
    probe = [PYTHON, "-c", "import importlib.util as u; assert u.find_spec('gnuradio')"]
    need(os.path.exists(PYTHON) and not subprocess.run(probe, capture_output=True).returncode, "needs GNU Radio")
    endpoint = free_endpoint()
    with (
        controlled(QUIET, "--pmt", endpoint, "--channel-plan", "99.99M:100.01M:Süd") as daemon,
        daemon.subscribe("state") as messages,
    ):
        ours = msgspec.structs.asdict(until(messages, lambda m: m.verdict == "idle")[-1])
        result = subprocess.run([PYTHON, "-c", FLOWGRAPH, endpoint], capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stderr
    theirs = json.loads(result.stdout.splitlines()[-1])
    moving = {name: theirs[name] for name in ("seq", "time", "sent", "observed", "duty")}
    assert theirs == ours | moving
    assert (theirs["labels"], theirs["frequency"]) == (["Süd"], 100e6)
    assert 0 <= theirs["sent"] - ours["sent"] < PATIENCE
