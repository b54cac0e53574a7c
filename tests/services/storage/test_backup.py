import asyncio
import zipfile

import pytest

from services.errors import UserError
from services.standalone.journal.journal import SqliteJournal
from services.storage.backup import back_up, restore
from tests.support.cli import packtwin
from tests.support.ordeal import CONFIG, Ordeal
from tests.support.servers import eventually
from tests.support.service import Service


@pytest.fixture
def backup(tmp_path):
    (tmp_path / "data").mkdir()
    SqliteJournal(tmp_path / "data").close()
    back_up(tmp_path / "data", tmp_path / "backup.zip")
    return tmp_path / "backup.zip"


async def test_a_backup_taken_under_load_restores_and_carries_on(tmp_path):
    ordeal, file = Ordeal(packs=12, samples_per_pack=200), tmp_path / "backup.zip"
    with Service(tmp_path / "old", CONFIG) as old:
        await ordeal.publish(old.mqtt_port, until_share=0.3)
        await eventually(lambda: old.metric("packtwin_samples_total") == ordeal.sent)
        surely_saved = ordeal.sent
        publishing = asyncio.create_task(ordeal.publish(old.mqtt_port, per_second=400))
        done = await asyncio.to_thread(packtwin, "backup", file, cwd=old.folder)
        publishing.cancel()
        assert "journal.db and history.db" in done.stdout

    new = Service(tmp_path / "new", CONFIG)
    assert packtwin("restore", file, cwd=new.folder).returncode == 0
    with new:
        ordeal.sent = surely_saved
        await ordeal.publish(new.mqtt_port)
        await ordeal.assert_nothing_is_lost(new)


def test_nothing_is_overwritten(tmp_path, backup):
    with pytest.raises(UserError, match="exists already"):
        back_up(tmp_path / "data", backup)
    with pytest.raises(UserError, match=r"already holds journal\.db"):
        restore(backup, tmp_path / "data")


def test_an_empty_folder_has_nothing_to_back_up(tmp_path):
    with pytest.raises(UserError, match="nothing to back up"):
        back_up(tmp_path, tmp_path / "backup.zip")


@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: data[:300] + bytes(40) + data[340:]]
)
def test_a_damaged_backup_restores_nothing(tmp_path, backup, damage):
    backup.write_bytes(damage(backup.read_bytes()))
    with pytest.raises(UserError, match="cannot restore"):
        restore(backup, tmp_path / "new")
    assert not list(tmp_path.glob("new/*.db"))


@pytest.mark.parametrize(
    ("manifest", "complaint"), [('{"format": 2}', "newer packtwin"), ("[]", "not a packtwin backup")]
)
def test_a_foreign_or_newer_archive_is_refused(tmp_path, manifest, complaint):
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("packtwin-backup.json", manifest)
    with pytest.raises(UserError, match=complaint):
        restore(tmp_path / "other.zip", tmp_path / "new")


def test_a_cluster_is_pointed_to_the_tools_of_nats(tmp_path):
    (tmp_path / "packtwin.toml").write_text(
        '[cluster]\nnats = ["nats://nats"]\n[influxdb]\nurl = "http://db"'
    )
    assert "use NATS's own backup tools" in packtwin("backup", "backup.zip", cwd=tmp_path).stderr
