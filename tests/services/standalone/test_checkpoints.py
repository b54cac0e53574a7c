from contextlib import closing

from services.standalone.checkpoints import Checkpointer, recover

from services.config import Config
from services.fleet import records
from services.fleet.fleet import Fleet
from services.fleet.records import Batch
from services.intake.inputs import Offline
from services.intake.native import sample_from
from services.simulator.designs import profiles
from services.standalone import checkpoints
from services.standalone.journal.journal import Journal
from tests.support.ordeal import Ordeal


async def test_a_crash_anywhere_in_a_round_recovers_the_same_twins(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "_PACKS_PER_WRITE", 2)
    config = Config.model_validate({"profiles": profiles()})
    inputs = [sample_from(body, pack) for pack, body in Ordeal(packs=7, samples_per_pack=30).messages]
    inputs.insert(45, Offline(inputs[44].pack, inputs[44].ts + 1))  # replayed twice, it would leave a mark
    fleet = Fleet(config)
    with closing(Journal(tmp_path)) as journal:
        checkpointer = Checkpointer(fleet, journal)
        for start in range(0, len(inputs), 10):
            batch, events = Batch(), []
            fleet.step(inputs[start : start + 10], batch, events)
            await journal.append(records.encode(batch), len(batch.telemetry), events)
            await checkpointer.advance()
            journal.mark_stored(await journal.unstored(1000))
            await journal.prune()

            recovered = Fleet(config)
            with closing(Journal(tmp_path)) as reopened:
                recover(recovered, reopened)
            assert all(recovered.state(pack) == fleet.state(pack) for pack in fleet.packs())
        assert journal.checkpointed > 0
