from processes import assert_refused, run


def test_only_the_owner_can_read_the_secret_whatever_the_umask(tmp_path):
    result = run("keygen", "roof.1", cwd=tmp_path, umask=0)
    modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.iterdir()}
    assert modes == {"roof.1.key": 0o644, "roof.1.key_secret": 0o600}
    assert "roof.1.key_secret" in result.stdout


def test_nothing_is_overwritten_and_no_half_pair_is_left(tmp_path):
    (tmp_path / "roof.key").write_text("mine")
    assert_refused(run("keygen", tmp_path / "roof"), "never overwritten")
    assert_refused(run("keygen", f"{tmp_path}/"), "no name")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("roof.key", "mine")]
