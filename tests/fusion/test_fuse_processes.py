import contextlib

import streamsense
from processes import PATIENCE, assert_refused, free_endpoint, run, started


def sensor(name, endpoint, signal="snr=off", *options):
    source = f"sim:rate=200k,seed={ord(name)},{signal}"
    return started("run", source, "--sensor", name, "--publish", endpoint, "--hold", 0, "-n", 512, *options)


def await_state(client, verdict):
    while (state := client.state(0)).verdict != verdict:
        assert client.wait_for_change(PATIENCE), state
    return state


def test_a_client_follows_real_sensors_that_are_killed_and_restarted():
    a, b, out = free_endpoint(), free_endpoint(), free_endpoint()
    with (
        sensor("a", a),
        sensor("b", b) as doomed,
        started("fuse", a, b, a, "--publish", out, "--min-sensors", 2, "--hold", 0.5) as fuse,
        streamsense.Client(out, origins=("sim",)) as client,
    ):
        assert await_state(client, "idle").sensors == ["a", "b"]
        doomed.kill()
        assert await_state(client, "unknown").verdict == "unknown"
        with sensor("b", b, "duty=1"):
            assert await_state(client, "occupied").origin == "sim"
        with streamsense.subscribe(out, ["status"], timeout=PATIENCE) as statuses:
            next(statuses)
            fuse.terminate()
            assert next(each for each in statuses if not each.running).reason == "stopped"
        assert fuse.wait(PATIENCE) == 0


def test_curve_works_on_both_sides(tmp_path):
    for name in "a", "b", "fuse", "client":
        assert run("keygen", tmp_path / name).returncode == 0
    a, b, out = free_endpoint(), free_endpoint(), free_endpoint()

    def keys(name, allowed):
        return "--key", tmp_path / f"{name}.key_secret", "--allow", tmp_path / f"{allowed}.key"

    with contextlib.ExitStack() as stack:
        for name, endpoint in ("a", a), ("b", b):
            stack.enter_context(sensor(name, endpoint, "duty=1", *keys(name, "fuse")))
        theirs = "--server-key", tmp_path / "a.key", "--server-key", tmp_path / "b.key"
        stack.enter_context(started("fuse", a, b, "--publish", out, *keys("fuse", "client"), *theirs))
        ours = {"key": tmp_path / "client.key_secret", "server_key": tmp_path / "fuse.key"}
        heard = streamsense.subscribe(out, ["decision"], PATIENCE, **ours)
        assert next(each for each in heard if each.sensors == ["a", "b"]).verdict == "occupied"
        assert list(streamsense.subscribe(out, timeout=0.5)) == []


def test_it_refuses_to_hear_itself():
    endpoint = free_endpoint()
    assert_refused(run("fuse", endpoint, "--publish", endpoint), "--publish")
