"""Signing. Every signature goes to the sandbox, or to no log."""

import warnings
from pathlib import Path

import countersign
import pytest
from conftest import command
from countersign import Policy, SigningWarning, UsageError


def test_the_command_verifies_it_and_a_second_call_changes_nothing(box, policy):
    first = countersign.sign(Path("dist"), policy=policy, **box.login("ada"))
    again = countersign.sign(["dist"], policy=policy, **box.login("ada"))
    assert [(one.subject, one.is_new) for one in first + again] == [("dist", True), ("dist", False)]
    assert Path(first[0].evidence).is_file()
    countersign.sign("dist", rekor_version=1, **box.login("bo"))
    assert "has 2, needs 2" in command("verify", "--policy", "countersign.toml", "dist")


@pytest.mark.parametrize("way", ["sigsum", "sigstore", "ssh"])
def test_a_key_signs_in_each_way(box, policy, way):
    command("keygen", "--no-passphrase", "-o", "cy.key")
    credential = "ssh" if way == "ssh" else "key"
    keyed = Policy.parse(f"""
        version = 1
        require = "cy"
        signers.cy = {{ {credential} = "cy.key.pub" }}
        sigstore.trusted-root = '{box.root}'
        sigsum.policy = '{box.folder / "sigsum.policy"}'
    """)
    options = {
        "sigsum": {"sigsum_policy": box.folder / "sigsum.policy"},
        "sigstore": {"sigstore": True, "trust_config": box.config},
        "ssh": {"ssh": True},
    }
    countersign.sign("dist/app.tar.gz", key="cy.key", **options[way])
    assert countersign.verify(keyed, "dist/app.tar.gz").results[0].signatures[0].format == way


def test_a_signer_whom_the_policy_lacks_writes_nothing(box, policy):
    with pytest.raises(countersign.Error, match="eve@example.org"):
        countersign.sign("dist", policy=policy, **box.login("eve"))
    assert sorted(path.name for path in Path("dist").iterdir()) == ["app.tar.gz", "notes.txt"]


def test_a_warning_comes_before_anything_is_written(box, policy):
    command("keygen", "--no-passphrase", "-o", "dist/leaked.key")
    with warnings.catch_warnings(), pytest.raises(SigningWarning, match="leaked.key"):
        warnings.simplefilter("error")
        countersign.sign("dist", **box.login("ada"))
    assert not Path("dist/SHA256SUMS").exists()

    with pytest.warns(SigningWarning, match="left out"):
        countersign.sign("dist", exclude="leaked.*", **box.login("ada"))
    assert "leaked" not in Path("dist/SHA256SUMS").read_text()


def test_an_unused_option_is_named(box, policy):
    command("keygen", "--no-passphrase", "-o", "cy.key")
    with pytest.warns(SigningWarning, match="trust_config is not used") as issued:
        countersign.sign("dist", key="cy.key", ssh=True, trust_config=box.config)
    assert issued[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sigsum_policy": "any"}, "sigsum_policy needs key"),
        ({"ssh": True}, "ssh needs key"),
        ({"key": "k", "token_key": "t"}, "go together"),
        ({"key": "k", "ssh": True, "sigstore": True}, "only one of ssh"),
        ({"instance": "http://127.0.0.1:1"}, "only one of trust_config"),
    ],
)
def test_options_that_do_not_go_together_are_refused(box, policy, options, cause):
    with pytest.raises(UsageError, match=cause):
        countersign.sign("dist", **box.login("ada"), **options)


def test_no_paths_is_a_mistake(box):
    with pytest.raises(UsageError, match="nothing to sign"):
        countersign.sign([], **box.login("ada"))
