"""The manual against the product."""
import json
import re

import jsonschema
import pytest

from support.run import EXAMPLES, ROOT, bier, bier_json, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTES = [ROOT / "SECURITY.md", ROOT / "CONTRIBUTING.md"]


def text_of(pattern):
    return "\n".join(path.read_text() for path in ROOT.glob(pattern))


def test_the_conformance_table_names_real_tests():
    named = set(re.findall(r"`(test_\w+)`", text_of("docs/conformance.md")))
    assert len(named) > 40 and not named - set(re.findall(r"def (test_\w+)", text_of("tests/*/test_*.py")))


def test_every_key_is_in_the_reference_and_the_schema():
    keys = set(re.findall(r'(?:field|required)\(&?\w+, "(\w+)"\)', text_of("user/topology/*.c")))
    keys -= {"a", "z", "endpoints", "mac", "ipv4", "ipv6"}  # containerlab's
    manual, schema = text_of("docs/topology.md") + text_of("docs/modes.md"), text_of("docs/topology.schema.json")
    assert len(keys) > 50
    assert not {key for key in keys if not re.search(f'[`"]{key}[`"]', manual) or f'"{key}"' not in schema}


def test_the_policy_examples_are_clean_and_fit_the_schema():
    blocks = [json.loads(text) for text in re.findall(r"```json\n(.*?)```", text_of("docs/topology.md"), re.S)]
    [router] = [block for block in blocks if "boundary" in block]
    [classes] = [block for block in blocks if "traffic_class" in block]
    host = {"address": "10.0.0.1", "access": router["access"], "boundary": router["boundary"]}
    schema = jsonschema.Draft202012Validator(json.loads(text_of("docs/topology.schema.json")))
    for machines in ({"nodes": [router], "subdomains": [{"encap": "mpls"}]}, {"hosts": [host]}):
        topology = {**machines, **classes, "strict_df": True}
        schema.validate(topology)
        assert bier_json("check", "-", stdin=topology)["warnings"] == []
    misspelt = {"nodes": [{"id": "A", "boundary": {"into": []}}]}
    for wrong in ({"traffic_class": {"EF": 8}}, {"traffic_class": {"64": 1}}, misspelt):
        assert not schema.is_valid({"nodes": [router], **wrong})
        bier("check", "-", stdin={"nodes": [router], **wrong}, status=1)


def test_every_counter_is_explained():
    names = set(re.findall(r'X\(\w+,[\s\\]*"(\w+)"', text_of("include/counters.h")))
    assert len(names) > 30 and not {name for name in names if f"`{name}`" not in text_of("docs/troubleshooting.md")}


def test_the_architecture_names_functions_in_their_own_files():
    text = " ".join(text_of("docs/architecture.md").split())
    places = re.findall(r"((?:`\w+\(\)`(?: and | or )?)+) in `([\w./]+)`", text)
    named = [(name, file) for names, file in places for name in re.findall(r"`(\w+)", names)]
    assert len(named) > 30
    assert [(name, file) for name, file in named if not re.search(rf"^\w.*\b{name}\(", text_of(file), re.M)] == []


def test_every_command_and_option_is_in_the_man_page():
    page = text_of("man/bier.8").replace("\\-", "-")
    commands = re.findall(r"^  (lab \w+|\w+) ", bier("--help").out, re.M)
    words = {option for command in commands for option in re.findall(r"--[\w-]+", bier(*command.split(), "--help").out)}
    assert len(commands) > 15 and not {word for word in words | set(commands) if word not in page}
    for source in (ROOT / "man").iterdir():
        assert run("groff", "-man", "-ww", "-z", source).err == ""


@pytest.mark.parametrize("page", PAGES + NOTES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = [(page.parent / target) for target in re.findall(r"\]\(([^)#]+)", page.read_text())]
    paths = re.findall(r"`((?:bpf|docs|examples|include|man|packaging|scripts|tests|user)/[\w./-]+)`", page.read_text())
    targets += [ROOT / path for path in paths]
    assert [target for target in targets if not target.exists()] == []


@pytest.mark.parametrize("page", PAGES + NOTES, ids=lambda page: page.name)
def test_links_lead_to_real_headings(page):
    def anchors(file):
        headings = re.findall(r"^#+ (.*)", (page.parent / file if file else page).read_text(), re.M)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = re.findall(r"\]\(([^)#]*)#([^)]+)\)", page.read_text())
    assert [(file, anchor) for file, anchor in links if anchor not in anchors(file)] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in text_of("README.md")] == []


def test_the_example_and_the_picture_are_current():
    bier("check", "-", stdin=re.search(r"```json\n(.*?)```", text_of("docs/topology.md"), re.S)[1])
    drawn = bier("path", EXAMPLES / "figure1.json", "--from", "A", "--to", "D,E", "--svg").out
    assert re.findall(r">([^<]+)</text>", drawn) == re.findall(r">([^<]+)</text>", text_of("docs/figure1.svg"))
