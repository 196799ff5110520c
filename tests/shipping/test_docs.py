"""The manual against the product."""
import re

import pytest

from support.run import EXAMPLES, ROOT, bier, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(pattern):
    return "\n".join(path.read_text() for path in ROOT.glob(pattern))


def test_the_conformance_table_names_real_tests():
    named = set(re.findall(r"`(test_\w+)`", text_of("docs/conformance.md")))
    assert len(named) > 40 and not named - set(re.findall(r"def (test_\w+)", text_of("tests/*/test_*.py")))


def test_every_key_is_in_the_reference_and_the_schema():
    keys = set(re.findall(r'(?:field|required)\(&?\w+, "(\w+)"\)', text_of("user/topology/*.c")))
    keys -= {"a", "z", "endpoints", "mac", "ipv4", "ipv6"}  # containerlab's
    manual, schema = text_of("docs/[tm]*.md"), text_of("docs/topology.schema.json")
    assert len(keys) > 50
    assert not {key for key in keys if not re.search(f'[`"]{key}[`"]', manual) or f'"{key}"' not in schema}


def test_every_drop_counter_is_explained():
    drops = text_of("include/counters.h").split("EVENT_COUNTERS")[0]
    names = set(re.findall(r'X\(\w+,[\s\\]*"(\w+)"', drops))
    assert len(names) > 20 and not {name for name in names if f"`{name}`" not in text_of("docs/operations.md")}


def test_every_command_and_option_is_in_the_man_page():
    page = text_of("man/bier.8").replace("\\-", "-")
    commands = re.findall(r"^  (lab \w+|\w+) ", bier("--help").out, re.M)
    words = {option for command in commands for option in re.findall(r"--[\w-]+", bier(*command.split(), "--help").out)}
    assert len(commands) > 15 and not {word for word in words | set(commands) if word not in page}
    for source in (ROOT / "man").iterdir():
        assert run("groff", "-man", "-ww", "-z", source).err == ""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = [(page.parent / target) for target in re.findall(r"\]\(([^)#]+)", page.read_text())]
    targets += [ROOT / path for path in re.findall(r"`((?:examples|tests|include)/[\w./-]+)`", page.read_text())]
    assert [target for target in targets if not target.exists()] == []


def test_the_example_and_the_picture_are_current():
    bier("check", "-", stdin=re.search(r"```json\n(.*?)```", text_of("docs/topology.md"), re.S)[1])
    drawn = bier("path", EXAMPLES / "figure1.json", "--from", "A", "--to", "D,E", "--svg").out
    assert re.findall(r">([^<]+)</text>", drawn) == re.findall(r">([^<]+)</text>", text_of("docs/figure1.svg"))
