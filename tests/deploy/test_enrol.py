import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import unquote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wattshed.cli.commands.enrol import command as enrol
from wattshed.io.enrolment.credential_store import CredentialStore, locked_store
from wattshed.io.enrolment.credentials import site_holder
from wattshed_common.errors import FormatVersionError, InputError

FIXTURE = Path(__file__).parents[1] / "fixtures/broker-credentials-1.json"


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_passwords_are_printed_once_and_kept_nowhere(cli, tmp_path):
    folder = tmp_path / "broker"
    issued = cli("enrol", "--broker-dir", folder, "home", "unit 4/b", "home")
    passwords = dict(line.split("\t") for line in issued.stdout.splitlines())
    assert list(passwords) == ["home", "unit%204%2Fb"]
    assert "SIGHUP" in issued.stderr
    listed = cli("enrol", "--broker-dir", folder, "--list").stdout
    rows = [line.split("\t") for line in listed.splitlines()]
    assert [(row[0], row[1], row[3]) for row in rows] == [
        ("home", "site", "home"),
        ("unit%204%2Fb", "site", "unit 4/b"),
    ]
    kept = " ".join([listed, issued.stderr, *contents(folder).values()])
    assert not any(password in kept for password in passwords.values())
    assert {stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()} == {0o600}
    assert "--replace" in cli("enrol", "--broker-dir", folder, "home", fails=True).stderr


def test_the_files_are_as_readable_as_their_folder(tmp_path):
    tmp_path.chmod(0o750)
    enrol(tmp_path, ["home"])
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {0o640}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "name a site"),
        ({"sites": ["new", "home"]}, "'home' already has"),
        ({"sites": ["home", "unknown"], "revoke": True}, "'unknown' has no credential"),
        ({"sites": ["new", "two\nlines"]}, "printable"),
        ({"sites": [""]}, "1 to 128"),
        ({"sites": ["\udcff"]}, "printable"),
        ({"gateway": "block"}, "needs the sites"),
        ({"gateway": "block", "sites": ["home"], "revoke": True}, "revoked whole"),
        ({"feed": "two words"}, "letters, digits"),
        ({"bridge": "main", "sites": ["new"]}, "takes no sites"),
        ({"bridge": "main", "feed": "bureau"}, "only one of"),
        ({"sites": ["home"], "revoke": True, "replace": True}, "only one of"),
        ({"sites": ["home"], "show": True}, "takes no names"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(tmp_path, capsys, arguments, cause):
    enrol(tmp_path, ["home"])
    before = contents(tmp_path)
    capsys.readouterr()
    with pytest.raises(InputError, match=cause):
        enrol(tmp_path, **arguments)
    assert contents(tmp_path) == before
    assert capsys.readouterr().out == ""


def test_revoking_says_when_a_gateway_still_has_the_site(tmp_path, capsys):
    enrol(tmp_path, ["home"])
    enrol(tmp_path, ["home", "flat"], gateway="block")
    enrol(tmp_path, ["home"], revoke=True)
    assert "gateway 'block' can still" in capsys.readouterr().err
    enrol(tmp_path, ["flat"], gateway="block", replace=True)
    assert "/flat/" in contents(tmp_path)["acl"]
    assert "/home/" not in contents(tmp_path)["acl"]


def test_someone_elses_password_file_is_left_alone(tmp_path):
    (tmp_path / "passwords").write_text("theirs")
    with pytest.raises(InputError, match="will not overwrite"):
        enrol(tmp_path, ["home"])
    assert contents(tmp_path) == {"passwords": "theirs"}


def test_enrolments_at_the_same_moment_all_count(tmp_path):
    def add(number):
        with locked_store(tmp_path) as roll:
            roll.enrol(site_holder(f"home-{number}"), 0)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add, range(8)))
    assert len(contents(tmp_path)["passwords"].splitlines()) == 8


def test_a_credential_store_of_format_1_opens(tmp_path):
    shutil.copy(FIXTURE, tmp_path / "credentials.json")
    holders = [credential.holder for credential in CredentialStore(tmp_path).credentials]
    assert {holder.username: holder.speaks_for for holder in holders} == {
        "block@gateway": ("flat 1", "flat 2"),
        "bureau@feed": (),
        "main@bridge": (),
        "unit%204%2Fb": ("unit 4/b",),
    }


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (b'{"format": 2}', FormatVersionError),
        (b'{"format": 1}', InputError),
        (b"", InputError),
        (b'{"\xff', InputError),
    ],
)
def test_a_later_or_damaged_credential_store_is_refused_and_kept(tmp_path, text, error):
    (tmp_path / "credentials.json").write_bytes(text)
    with pytest.raises(error, match=r"credentials\.json"):
        enrol(tmp_path, ["home"])
    assert (tmp_path / "credentials.json").read_bytes() == text


@given(st.text(st.characters(exclude_categories=["Cc", "Cs"]), min_size=1, max_size=128))
def test_a_sites_user_name_is_its_alone_and_means_nothing_to_mosquitto(site):
    username = site_holder(site).username
    assert unquote(username) == site
    assert username.isascii()
    assert set(username).isdisjoint("@:+#/ $")
