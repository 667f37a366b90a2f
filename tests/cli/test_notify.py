import pytest

from streamscan.config import load_config
from tests.oncall.notify.receivers import Hook, MailServer, table
from tests.service import town


def config(folder, *tables):
    return town.write_config(folder, town.monitor("fever") + "".join(tables))


def test_a_test_goes_to_each_receiver_and_a_failure_is_told_without_the_address(streamscan, tmp_path):
    with Hook((403, {})) as slack, Hook() as hook, MailServer() as mail:
        file = config(
            tmp_path, table("slack", url=slack.url), table(url=hook.url), table("email", url=mail.url)
        )
        run = streamscan("notify", "--config", file)
        assert run.code == 1
        assert run.out.splitlines() == [
            "failed  slack: it answered 403 Forbidden",
            "ok      webhook",
            "ok      email",
        ]
        assert streamscan("notify", "slack", "--config", file).code == 0
    assert [body["kind"] for body in hook.bodies] == ["test"]
    assert "This is a test" in mail.letters[0]["Subject"]
    assert "no receiver is named 'slak'" in streamscan("notify", "slak", "--config", file).err


@pytest.mark.parametrize(
    ("tables", "told"),
    [
        ([], "nobody to notify"),
        ([table(), table()], "two receivers are named 'webhook'"),
        ([table(monitors=["feaver"])], "names the monitor 'feaver', but the monitors are fever"),
        ([table(url="hook.invalid/private")], "line 11: notify.url: write an address such as https://"),
        ([table(url="http://hook.invalid:port/private")], "write an address"),
        ([table("email", url="https://hook.invalid/private")], "such as smtp://"),
        ([table(url="https://me:private@hook.invalid")], "keys of their own"),
        ([table(secret="private")], "16 characters or more"),
        ([table("slack").replace('"slack"\nurl', '"webhook"\nurl')], "needs the key `secret`"),
        ([table("alertmanager", daily="08:00")], "no use for the key `daily`"),
        ([table("alertmanager", group_pages="1m")], "`group_pages`: Alertmanager groups alerts itself"),
        ([table(group_pages="1h")], "notify.group_pages"),
        ([table("alertmanager"), 'labels."on-call" = "x"'], "letters, digits and _"),
        ([table(daily="8 am")], 'such as "08:00"'),
        ([table(min_case=3)], "did you mean min_cases?"),
        ([table("email", to=["a@example.org\nCc: b@example.org"])], "is not a plain address"),
        ([table("email", username="me", password="private", starttls=False)], "unencrypted"),
        ([table(ca_file="missing.pem")], "missing.pem: ca_file of the receiver 'webhook': No such file"),
    ],
)
def test_mistakes_are_named_and_secrets_are_not(streamscan, tmp_path, tables, told):
    run = streamscan("notify", "--config", config(tmp_path, *tables))
    assert run.code == 2 and told in run.err and "private" not in run.err


def test_secrets_come_from_the_environment(tmp_path):
    (tmp_path / "url").write_text("https://hook.invalid/private\n")
    file = config(tmp_path, '[[notify]]\nname = "chat"\ntype = "slack"\n')
    (receiver,) = load_config(file, {"STREAMSCAN_NOTIFY__0__URL_FILE": str(tmp_path / "url")}).notify
    assert receiver.address.path == "/private" and "private" not in repr(receiver)
