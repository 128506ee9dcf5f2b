from tests.support.outputs import fleet_outputs
from wattshed_stream.store import Retention, Store


def test_a_token_is_created_listed_and_revoked(cli, tmp_path):
    place = ("--data", tmp_path / "data")
    assert "there is no store here" in cli("token", "list", *place, fails=True).stderr
    secret = cli("token", "create", "ana", "--role", "operator", *place).stdout.strip()
    assert "choose another name" in cli("token", "create", "ana", *place, fails=True).stderr
    with Store(tmp_path / "data" / "store.sqlite3") as store:
        assert store.tokens.with_secret(secret).role == "operator"
        cli("token", "revoke", "ana", *place)
        assert store.tokens.with_secret(secret) is None
    name, role, _, revoked = cli("token", "list", *place).stdout.splitlines()[1].split(",")
    assert (name, role, revoked[-6:]) == ("ana", "operator", "+00:00")


def test_a_store_is_created_backed_up_restored_and_pruned(cli, tmp_path):
    first, second, backup = tmp_path / "first", tmp_path / "second", tmp_path / "backup.jsonl.gz"
    assert "created in format" in cli("store", "migrate", "--data", first).stdout
    with Store(first / "store.sqlite3") as original:
        original.write(fleet_outputs(), 1)
        cli("store", "backup", backup, "--data", first)
        cli("store", "restore", backup, "--store", f"sqlite:///{second}/store.sqlite3")
        with Store(second / "store.sqlite3") as copy:
            assert copy.dump() == original.dump()
            assert (
                "rows of intervals" in cli("store", "prune", "--readings-days", 30, "--data", second).stdout
            )
            assert (copy.retention(), copy.intervals.rows("home")) == (Retention(readings_days=30), [])
