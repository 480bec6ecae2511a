"""Settings from a file or a mapping."""

from dataclasses import FrozenInstanceError, fields

import pytest

from lunarlib import InputError
from lunarlib.settings import DEFAULT, Settings, StatsSettings, load_settings

NAME = next(field.name for field in fields(StatsSettings) if field.type is float)


def test_a_file_changes_only_what_it_names(tmp_path):
    (path := tmp_path / "settings.toml").write_text(f"[stats]\r\n{NAME} = 7\r\n", "utf-8-sig")
    found = load_settings(path)
    assert found == Settings(stats=StatsSettings(**{NAME: 7.0})) != DEFAULT
    assert found == load_settings({"stats": {NAME: 7}}) == load_settings(found)
    assert repr(found) == f"Settings(stats=StatsSettings({NAME}=7.0))"
    assert load_settings("") is DEFAULT
    with pytest.raises(FrozenInstanceError):
        setattr(found.stats, NAME, 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"[stats]\n{NAME}s = 7", f"unknown key stats.{NAME}s; did you mean '{NAME}'"),
        (f"[stat]\n{NAME} = 7", "unknown key stat; did you mean 'stats'"),
        (f"[stats]\n{NAME} = 'many'", f"stats.{NAME} = 'many': .*number"),
        (f"[stats]\n{NAME} = nan", f"stats.{NAME} = nan: .*finite"),
        (f"[stats]\n{NAME} = -1", f"{NAME} = -1.* 0 or more"),
        (f"[stats]\n{NAME} = 7,5", "not a readable TOML file .*line 2"),
    ],
)
def test_a_bad_file_is_named_with_the_key_and_the_cause(tmp_path, text, words):
    (path := tmp_path / "settings.toml").write_text(text)
    with pytest.raises(InputError, match=f"settings.toml: .*{words}"):
        load_settings(path)
