import pytest

from processes import assert_refused, free_endpoint, run


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [(["set"], "pfa"), (["transmit"], "--for"), (["transmit", "--for", "2min"], "60 s")],
)
def test_an_incomplete_request_is_refused(arguments, cure):
    assert_refused(run("control", *arguments, "--endpoint", free_endpoint()), cure)


def test_no_reply_is_a_failure_that_names_the_cure():
    result = run("control", "status", "--endpoint", free_endpoint(), "--timeout", "100ms")
    assert (result.returncode, result.stdout) == (1, "")
    assert "--control" in result.stderr
