import pytest

from services.text import decode_text, detect_encoding

TEXT = 'name = "Küche, 25 °C"\ncells = 5\n'


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_usual_encoding_gives_the_same_text(encoding):
    assert decode_text(TEXT.encode(encoding)) == TEXT


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_line_ends_become_line_feeds(line_end):
    assert decode_text(TEXT.replace("\n", line_end).encode()) == TEXT


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Время,Напряжение,Ток,Температура", "cp1251"),
        ("时间,单体电压1,单体电压2,电流,温度", "gbk"),
        ("時間,電圧,電流,温度,セル", "cp932"),
    ],
)
def test_other_scripts_are_told_from_western_text(text, encoding):
    assert decode_text(text.encode(encoding)) == text


def test_a_stray_byte_does_not_spoil_utf8():
    assert decode_text("Füße ändern ".encode() + b"\xb0C") == "Füße ändern °C"


def test_a_head_may_end_inside_a_character():
    assert detect_encoding("25 °".encode()[:-1]) == "utf-8"
