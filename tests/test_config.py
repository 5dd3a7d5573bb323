import pickle
import re
import tomllib

import msgspec
import pytest

from recursive_lsq.config import Config, load_config
from recursive_lsq.errors import InputError
from recursive_lsq.formats.files.config import InputConfig
from recursive_lsq.streams.config import StreamConfig
from recursive_lsq.streams.service_config import ServiceConfig
from tests.support import ROOT

TEXT = """\
version = 1
# Zürich
[gnss]
profile = "pedestrian"
elevation_mask_deg = 12.5
[service]
streams = ["car-*"]
[streams."car-*".gnss]
profile = "vehicle"
alpha = 0.01
[streams."*-7".gnss]
alpha = 0.02
"""
TABLES = {
    **{field.name: field.type for field in msgspec.structs.fields(StreamConfig)},
    "input": InputConfig,
    "service": ServiceConfig,
}
MANUAL = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")


def load(folder, content, *arguments, **options):
    path = folder / "settings.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_config(path, *arguments, **options)


def everything(config):
    return config.input, config.service, [config.for_stream(name) for name in ("walker", "car-1", "car-7")]


def test_no_file_gives_the_defaults():
    assert everything(load_config(None)) == (InputConfig(), ServiceConfig(), [StreamConfig()] * 3)


def test_patterns_change_single_keys_in_the_file_s_order(tmp_path):
    config = load(tmp_path, TEXT)
    assert [(s.gnss.profile, s.gnss.alpha, s.gnss.elevation_mask_deg) for s in everything(config)[2]] == [
        ("pedestrian", StreamConfig().gnss.alpha, 12.5),
        ("vehicle", 0.01, 12.5),
        ("vehicle", 0.02, 12.5),
    ]
    assert everything(pickle.loads(pickle.dumps(config))) == everything(config)


def test_flags_win_over_the_file_and_its_patterns(tmp_path):
    config = load(tmp_path, TEXT, "static", overrides={"gnss": {"alpha": 0.1}, "service": {"prefix": "x"}})
    assert {(each.gnss.profile, each.gnss.alpha) for each in everything(config)[2]} == {("static", 0.1)}
    assert (config.service.prefix, config.service.streams) == ("x", ("car-*",))


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("latin-1"),
        TEXT.replace("gnss", "GNSS").replace("profile", "Profile").replace("vehicle", "Vehicle"),
        TEXT.replace("elevation_mask_deg", "elevation-mask-deg"),
        TEXT.replace("12.5", '"12.5"').replace('["car-*"]', '"car-*"'),
        TEXT.replace("version = 1", ""),
    ],
    ids=range(7),
)
def test_a_file_as_it_really_comes_gives_the_clean_result(tmp_path, content):
    assert everything(load(tmp_path, content)) == everything(load(tmp_path, TEXT))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            "[gnss]\nelevaton_mask_deg = 5",
            r"unknown key 'elevaton_mask_deg' in \[gnss\]: did you mean 'elevation_mask_deg'",
        ),
        ("[gnss]\nmask = 5", "did you mean 'elevation_mask_deg'"),
        ("[gnns]", "did you mean 'gnss'"),
        ('profile = "static"', r"it belongs under \[gnss\]"),
        ('[gnss]\nbroker = "x"', r"it belongs under \[service\]"),
        ('[gnss]\nprofile = "statik"', "gnss.profile cannot be 'statik': did you mean 'static'"),
        ("[streams.a.gnss]\nalfa = 0.1", r'\[streams."a".gnss\]: did you mean'),
        ("[streams.a.gnss]\nalpha = 5", r'streams."a".gnss.alpha: Expected `float` <= '),
        ("[streams.a.service]", "unknown key 'service'"),
        ("[linear.prior]\nvariance = [1]", r"\[linear.prior\]: did you mean 'variances'"),
        ("[linear]\nalpha = 0.9", "linear: power"),
        ("[gnss]\nalpha = 0.1\nAlpha = 0.2", "alpha is given twice"),
        ("[gnss]\nalpha = nan", "gnss.alpha"),
        ("gnss = 1", r"begin it with \[gnss\]"),
        ("version = 2\nnew = 1", "not version 2"),
        ("[gnss]\nalpha = 0,01", "line 2.*decimals with a point"),
        ("[gnss]\nprofile = static", "line 2.*put text in quotes"),
        ("[gnss]\nprofile = “static”", "straight quotes"),
        ("[linear]\nexclude = True", "in lower case"),
        ('[service]\nstate_dir = "C:\\Users\\me"', "single quotes"),
        ("a = " + "[" * 100_000, "nested too deeply"),
    ],
    ids=range(21),
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"settings\.toml: .*{cause}"):
        load(tmp_path, content)


def test_a_line_with_a_password_is_not_repeated(tmp_path):
    with pytest.raises(InputError, match="put text in quotes") as raised:
        load(tmp_path, "[service]\nbroker = mqtt://me:secret@localhost")
    assert "secret" not in str(raised.value)


def test_a_wrong_flag_is_not_blamed_on_the_file(tmp_path):
    with pytest.raises(InputError, match=r"^gnss\.profile cannot be 'car'"):
        load(tmp_path, TEXT, "car")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        load_config(tmp_path / "absent.toml")


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.name)
def test_every_example_loads(path):
    assert tomllib.loads(path.read_text(encoding="utf-8"))["version"] == 1
    load_config(path)


@pytest.mark.parametrize("name", ["static", "pedestrian", "vehicle", "linear"])
def test_what_an_example_has_commented_out_loads_too(tmp_path, name):
    text = (ROOT / "configs" / f"{name}.toml").read_text(encoding="utf-8")
    config = load(tmp_path, re.sub(r"(?m)^# (?=\w+ = |\[)", "", text))
    assert config.for_stream("any") == load(tmp_path, text).for_stream("any")


@pytest.mark.parametrize("table", TABLES)
def test_the_manual_has_every_key_with_its_default(table):
    section = MANUAL.split(f"## `[{table}]`\n")[1].split("\n## ")[0]
    documented = dict(re.findall(r"(?m)^\| `(\w+)` \| ([^|]*) \|", section))
    defaults = TABLES[table]()
    assert documented.keys() == set(defaults.__struct_fields__)
    for key, cell in documented.items():
        value = tomllib.loads(f"value = {cell.strip('`')}")["value"] if cell.startswith("`") else None
        default = getattr(defaults, key)
        assert value == (list(default) if isinstance(default, tuple) else default), key


def test_the_manual_s_examples_load():
    examples = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    assert examples
    for example in examples:
        Config(tomllib.loads(example))
