"""What holds for the decoders whatever arrives."""

import json
import math

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.intake.decoder import Decoder
from services.intake.inputs import Declaration
from services.intake.native import SCALARS, CleanSample, sample_from
from tests.support.gateways import FORMATS, NOW, Decoded, messages
from twin import Profile, Sample
from twin.timestamps import to_iso

every_format = pytest.mark.parametrize("sender", FORMATS, ids=lambda sender: sender.name)

ODD = [None, True, "", "nan", "offline", "[1]", "{", 0, -0.0, 1e-320, 1e308, 65535, 10**30, 3.3, 3300, -40]
scalars = st.sampled_from(ODD) | st.floats() | st.integers() | st.text(max_size=5)
values = scalars | st.lists(scalars, max_size=3) | st.dictionaries(st.sampled_from(["0", "1"]), scalars)


def spoilt(draw, node):
    """A document with one part replaced."""
    if isinstance(node, dict | list) and node and draw(st.integers(0, 5)):
        node = node.copy()
        key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        node[key] = spoilt(draw, node[key])
        return node
    return draw(values)


@st.composite
def traffic(draw, sender):
    """A gateway's messages in any order and at any pace, many of them spoilt."""
    pairs = sender.poll() + sender.poll([3.1, 3.2], 2) + sender.poll(pack="van")
    pairs += sender.last_will() if sender.will else []
    arriving, ts = [], NOW
    for topic, payload in draw(st.lists(st.sampled_from(pairs), max_size=20)):
        match draw(st.integers(0, 5)):
            case 1 | 2:
                payload = json.dumps(spoilt(draw, payload))
            case 3:
                payload = draw(st.binary(max_size=12))
        ts += draw(st.sampled_from([0, 0, 0, 0.3, 2, 100]))
        arriving += messages([(topic, payload)], ts, retained=draw(st.integers(0, 9)) == 9)
    return arriving


@every_format
@settings(max_examples=40)
@given(data=st.data())
def test_whatever_arrives_the_twins_get_only_sound_inputs(sender, data):
    result = Decoded(sender.source(), data.draw(traffic(sender)))
    assert not any("bug" in reason for reason in result.reasons)
    assert result.report.samples == len(result.samples)
    for sample in result.samples:
        assert msgspec.msgpack.decode(msgspec.msgpack.encode(sample), type=Sample) == sample
        numbers = [n for n in (sample.current, *sample.cells, *sample.temps) if n is not None]
        assert sample.cells
        assert all(type(number) is float and math.isfinite(number) for number in numbers)
        assert "2001" <= to_iso(sample.ts) < "2027"
    for item in result.inputs:
        if isinstance(item, Declaration):
            Profile.model_validate(item.profile)


@every_format
@settings(max_examples=25)
@given(data=st.data())
def test_batches_and_flushes_change_nothing(sender, data):
    arriving = data.draw(traffic(sender))
    decoder, piecemeal = Decoder([sender.source()]), []
    for message in arriving:
        piecemeal += decoder.flush(message.received_ts) + decoder.decode([message])
    piecemeal += decoder.flush(math.inf)
    at_once = Decoded(sender.source(), arriving).inputs
    assert sorted(piecemeal, key=lambda item: item.pack) == sorted(at_once, key=lambda item: item.pack)


near = st.sampled_from([None, True, False, 0, 1, 2, -0.0, 3.7, 20, 60, -39, -38.5, 250, 3000, "on"])
documents = st.fixed_dictionaries(
    {"cells": st.lists(st.none() | st.floats(0, 21), min_size=1, max_size=3)},
    optional={
        "current": near,
        "temps": st.lists(near, max_size=2),
        "balancing": st.lists(st.integers(-1, 4)),
    },
)


@given(documents, st.sampled_from(sorted(SCALARS)), near, st.booleans())
def test_the_fast_path_gives_what_cleaning_gives(document, key, value, invert):
    for candidate in (document, document | {key: value}):
        try:
            clean = msgspec.convert(candidate, CleanSample)
        except msgspec.ValidationError:
            continue
        assert clean.to_sample("a", NOW, invert) == sample_from(candidate, "a", ts=NOW, invert_current=invert)
